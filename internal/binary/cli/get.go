package cli

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	kindPlugins     = "plugins"
	kindCredentials = "credentials"
	kindInventory   = "inventory"
)

// kinds holds the words that name each kind.
var kinds = map[string]string{
	kindPlugins: kindPlugins, types.KindPlugin: kindPlugins,
	kindCredentials: kindCredentials, "credential": kindCredentials, types.KindPluginStaticCredentials: kindCredentials,
	kindInventory: kindInventory,
}

type getCmd struct {
	What   string `arg:"" help:"One of plugins, credentials and inventory." predictor:"kind"`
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
		kindPlugins: c.plugins, kindCredentials: c.credentials, kindInventory: c.inventory,
	}[kinds[word]]
	if get == nil {
		return trace.BadParameter("get takes plugins, credentials or inventory")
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
	plugins, err := listPlugins(s, api, cmp.Or(c.Name, c.Plugin))
	switch {
	case err != nil:
		return trace.Wrap(err)
	case c.Format == "json":
		return services.WritePluginsJSON(s.out, plugins)
	case c.Format == "yaml":
		return services.WritePluginsYAML(s.out, plugins)
	}
	return show(s, c.Format, plugins, table[types.Plugin]{
		header: "NAME\tTYPE\tSTATUS\tCREDENTIAL\tLAST SYNC\tMESSAGE",
		empty:  "There are no plugins. Add one with 'plugsafe create -f FILE'.",
		row: func(p types.Plugin) []string {
			credential := p.Status.Credential
			if p.Credentials.OAuth {
				credential = "(OAuth)"
			}
			return []string{
				p.Metadata.Name, p.Spec.Type, string(p.Status.Code), credential, formatTime(p.Status.LastSync),
				describeStatus(p.Status),
			}
		},
	})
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

type credentialRow struct {
	types.CredentialInfo
	InUse       bool   `json:"in_use"`
	Expired     bool   `json:"expired,omitempty"`
	RetireAfter string `json:"retire_after,omitempty"`
}

func (c *getCmd) credentials(s *session, api *client.Client) error {
	infos, err := collect(services.All(func(page types.Page) ([]types.CredentialInfo, string, error) {
		return api.ListPluginStaticCredentials(s.ctx, types.CredentialQuery{Page: page, Plugin: c.Plugin, Name: c.Name})
	}))
	if err != nil {
		return trace.Wrap(err)
	}
	owner := c.Plugin
	if len(infos) == 1 {
		owner = infos[0].Plugin
	}
	plugins, err := listPlugins(s, api, owner)
	if err != nil {
		return trace.Wrap(err)
	}
	inUse := map[string]bool{}
	for _, plugin := range plugins {
		inUse[plugin.Status.Credential] = true
	}
	rows := make([]credentialRow, len(infos))
	for i, info := range infos {
		rows[i] = credentialRow{CredentialInfo: info, InUse: inUse[info.Metadata.Name]}
		rows[i].Expired = lineup.HasExpired(info.Metadata, time.Now())
		if info.RetireAfter > 0 {
			rows[i].RetireAfter = info.RetireAfter.String()
		}
	}
	return show(s, c.Format, rows, table[credentialRow]{
		header: "NAME\tPLUGIN\tKIND\tIN USE\tCREATED\tBY\tEXPIRES\tLABELS", empty: "There are no credentials.",
		row: func(r credentialRow) []string {
			labels, kind := maps.Clone(r.Metadata.Labels), string(r.Kind)
			delete(labels, types.PluginLabel)
			if r.Damaged {
				kind = "(damaged)"
			}
			expires := formatTime(r.Metadata.Expires)
			if r.Expired {
				expires += " (expired)"
			}
			return []string{
				r.Metadata.Name,
				r.Plugin,
				kind,
				yesIf(r.InUse),
				formatTime(r.Created),
				r.CreatedBy,
				expires,
				formatPairs(labels),
			}
		},
	})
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
			return []string{item.Kind, item.ID, item.Name, formatPairs(item.Attributes)}
		},
	})
}
