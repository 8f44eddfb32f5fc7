package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/services"
)

// listPlugins returns the plugin called name, or with no name all that the search finds.
func (c *getCmd) listPlugins(s *session, api *client.Client, name string) ([]types.Plugin, error) {
	if name != "" {
		plugin, err := api.GetPlugin(s.ctx, s.aboutPlugin(name))
		return []types.Plugin{plugin}, trace.Wrap(err)
	}
	return collect(services.All(func(page types.Page) ([]types.Plugin, string, error) {
		return api.ListPlugins(s.ctx, types.PluginQuery{Page: page, Search: c.Search})
	}))
}

func (c *getCmd) plugins(s *session, api *client.Client) error {
	name := cmp.Or(c.Name, c.Plugin)
	plugins, err := c.listPlugins(s, api, name)
	switch {
	case err != nil:
		return trace.Wrap(err)
	case c.Format == "json":
		return services.WritePluginsJSON(s.out, plugins)
	case c.Format == "yaml":
		return services.WritePluginsYAML(s.out, plugins)
	}
	slices.SortStableFunc(plugins, func(a, b types.Plugin) int {
		return cmp.Compare(lineup.TroubleOf(a.Status), lineup.TroubleOf(b.Status))
	})
	t := pluginTable(plugins)
	if c.Search != "" {
		t.empty = "No plugin has that in its name or its type."
	}
	if err := show(s, c.Format, plugins, t); err != nil || name == "" || c.Format != "text" {
		return trace.Wrap(err)
	}
	return s.showDetails(api, plugins[0])
}

func pluginTable(plugins []types.Plugin) table[types.Plugin] {
	t := table[types.Plugin]{
		header: "NAME\tTYPE\tSTATUS\tCREDENTIAL\tLAST SYNC",
		empty:  "There are no plugins. Add one with 'plugsafe create -f FILE'.",
		row: func(p types.Plugin) []string {
			credential := p.Status.Credential
			if p.Credentials.OAuth {
				credential = "(OAuth)"
			}
			return []string{
				p.Metadata.Name, p.Spec.Type, string(p.Status.Code), credential, formatTime(p.Status.LastSync),
			}
		},
	}
	if slices.ContainsFunc(plugins, hasRotation) {
		t = t.with("NEXT ROTATION", func(p types.Plugin) string { return describeNextRotation(p.Status.Rotation) })
	}
	t = t.withColumn(plugins, "EXPIRES", func(p types.Plugin) string { return formatTime(p.Status.CredentialExpires) })
	return t.with("MESSAGE", func(p types.Plugin) string { return describeStatus(p.Status) })
}

// showDetails prints what the list has no room for.
func (s *session) showDetails(api *client.Client, plugin types.Plugin) error {
	typ, err := findType(s.ctx, api, plugin.Spec.Type)
	if err != nil {
		return trace.Wrap(err)
	}
	s.say("")
	for _, destination := range lineup.Destinations(&typ, plugin.Spec.Settings) {
		s.say("%s: %s", destination.Title, text.Line(destination.Value))
	}
	if at := plugin.Status.RetireAt; !at.IsZero() {
		s.say("Older credentials retire: %s", formatTime(at))
	}
	if hasRotation(plugin) {
		return s.showRotation(plugin)
	}
	return nil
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
