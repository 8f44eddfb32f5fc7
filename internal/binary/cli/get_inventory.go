package cli

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/services"
)

func (c *getCmd) inventory(s *session, api *client.Client) error {
	items, err := collect(services.All(func(page types.Page) ([]types.InventoryItem, string, error) {
		query := types.InventoryQuery{Page: page, Plugin: c.Plugin, Kind: c.Kind, Search: cmp.Or(c.Search, c.Name)}
		return api.ListInventory(s.ctx, query)
	}))
	if err != nil {
		return trace.Wrap(err)
	}
	items = slices.DeleteFunc(items, func(item types.InventoryItem) bool {
		return c.Name != "" && c.Name != item.Name && c.Name != item.ID
	})
	t := table[types.InventoryItem]{
		header: "KIND\tID\tNAME\tATTRIBUTES",
		row: func(item types.InventoryItem) []string {
			return []string{item.Kind, item.ID, item.Name, text.Pairs(item.Attributes)}
		},
	}
	if len(items) == 0 {
		t.empty = "Nothing found. " + c.whyNoItems(s, api)
	}
	return show(s, c.Format, items, t)
}

func (c *getCmd) whyNoItems(s *session, api *client.Client) string {
	plugin, _ := api.GetPlugin(s.ctx, c.Plugin)
	counts := plugin.Status.Inventory
	typ, err := findType(s.ctx, api, plugin.Spec.Type)
	switch {
	case err == nil && typ.Name != "" && !lineup.HasInventory(&typ, plugin.Status):
		return "A plugin of type " + typ.Name + " has no inventory."
	case len(counts) == 0:
		return "'plugsafe get plugins' shows whether the plugin has synced."
	case c.Kind != "" && counts[c.Kind] == 0:
		return "Its kinds of item are: " + text.Line(strings.Join(slices.Sorted(maps.Keys(counts)), ", ")) + "."
	case c.Name != "":
		return "To look for a part of a name, use --search."
	}
	return "The search looks at names, IDs and attributes."
}
