package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	kindPlugins     = "plugins"
	kindCredentials = "credentials"
	kindInventory   = "inventory"
	kindTypes       = "types"
)

// kinds holds the words that name each kind.
var kinds = map[string]string{
	kindPlugins: kindPlugins, types.KindPlugin: kindPlugins,
	kindCredentials: kindCredentials, "credential": kindCredentials, types.KindPluginStaticCredentials: kindCredentials,
	kindInventory: kindInventory,
	kindTypes:     kindTypes, "type": kindTypes,
}

type getCmd struct {
	What   string `arg:"" help:"One of plugins, credentials, inventory and types." predictor:"kind"`
	Name   string `arg:"" optional:"" help:"Only the one with this name. For inventory, an item's name or ID."`
	Plugin string `help:"Only this plugin's. Inventory needs it." placeholder:"NAME"`
	Kind   string `help:"Only inventory of this kind, such as user." placeholder:"KIND"`
	formatFlag
}

func (c *getCmd) Run(s *session) error {
	word, name, joined := strings.Cut(c.What, "/")
	if joined {
		c.Name = name
	}
	get := map[string]func(*session, *client.Client) error{
		kindPlugins: c.plugins, kindCredentials: c.credentials, kindInventory: c.inventory, kindTypes: c.pluginTypes,
	}[kinds[word]]
	if get == nil {
		return trace.BadParameter("get takes plugins, credentials, inventory or types")
	}
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	return get(s, api)
}

// listPlugins returns the plugin called name, or with no name all.
func listPlugins(s *session, api *client.Client, name string) ([]types.Plugin, error) {
	if name != "" {
		plugin, err := api.GetPlugin(s.ctx, name)
		return []types.Plugin{plugin}, trace.Wrap(err)
	}
	return collect(services.All(func(page types.Page) ([]types.Plugin, string, error) {
		return api.ListPlugins(s.ctx, types.PluginQuery{Page: page})
	}))
}

func (c *getCmd) plugins(s *session, api *client.Client) error {
	name := cmp.Or(c.Name, c.Plugin)
	plugins, err := listPlugins(s, api, name)
	switch {
	case err != nil:
		return trace.Wrap(err)
	case c.Format == "json":
		return services.WritePluginsJSON(s.out, plugins)
	case c.Format == "yaml":
		return services.WritePluginsYAML(s.out, plugins)
	}
	if err := show(s, c.Format, plugins, pluginTable(plugins)); err != nil {
		return trace.Wrap(err)
	}
	if name != "" && hasRotation(plugins[0]) {
		return s.showRotation(plugins[0])
	}
	return nil
}

// pluginTable has a column for rotation only if one of plugins has something to put there.
func pluginTable(plugins []types.Plugin) table[types.Plugin] {
	withRotation := slices.ContainsFunc(plugins, hasRotation)
	header := "NAME\tTYPE\tSTATUS\tCREDENTIAL\tLAST SYNC"
	if withRotation {
		header += "\tNEXT ROTATION"
	}
	return table[types.Plugin]{
		header: header + "\tMESSAGE",
		empty:  "There are no plugins. Add one with 'plugsafe create -f FILE'.",
		row: func(p types.Plugin) []string {
			credential := p.Status.Credential
			if p.Credentials.OAuth {
				credential = "(OAuth)"
			}
			cells := []string{
				p.Metadata.Name, p.Spec.Type, string(p.Status.Code), credential, formatTime(p.Status.LastSync),
			}
			if withRotation {
				cells = append(cells, describeNextRotation(p.Status.Rotation))
			}
			return append(cells, describeStatus(p.Status))
		},
	}
}

func describeStatus(status types.PluginStatus) string {
	parts := []string{status.Message, status.Warning}
	if status.Backlog > 0 {
		parts = append(parts, fmt.Sprintf("Events waiting: %d.", status.Backlog))
	}
	if status.GivenUp > 0 {
		parts = append(parts, fmt.Sprintf("Events given up so far: %d.", status.GivenUp))
	}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), " ")
}

func (c *getCmd) inventory(s *session, api *client.Client) error {
	if c.Plugin == "" {
		return trace.BadParameter("say whose inventory with --plugin NAME")
	}
	items, err := collect(services.All(func(page types.Page) ([]types.InventoryItem, string, error) {
		return api.ListInventory(s.ctx, types.InventoryQuery{Page: page, Plugin: c.Plugin, Kind: c.Kind})
	}))
	if err != nil {
		return trace.Wrap(err)
	}
	items = slices.DeleteFunc(items, func(item types.InventoryItem) bool {
		return c.Name != "" && c.Name != item.Name && c.Name != item.ID
	})
	return show(s, c.Format, items, table[types.InventoryItem]{
		header: "KIND\tID\tNAME\tATTRIBUTES",
		empty:  "Nothing found. 'plugsafe get plugins' shows whether the plugin has synced.",
		row: func(item types.InventoryItem) []string {
			return []string{item.Kind, item.ID, item.Name, text.Pairs(item.Attributes)}
		},
	})
}
