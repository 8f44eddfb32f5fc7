package cli

import (
	"maps"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/util/text"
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
	What string `arg:"" help:"One of plugins, credentials, inventory and types." predictor:"kind"`
	getFlags
}

type getFlags struct {
	Name   string `arg:"" optional:"" help:"Only the one with this name. For inventory, an item's name or ID." predictor:"plugin"`
	Plugin string `help:"Only this plugin's. Inventory needs it." placeholder:"NAME" predictor:"plugin"`
	Kind   string `help:"Only inventory of this kind, such as user." placeholder:"KIND"`
	Search string `help:"Only plugins, credentials or items that hold this text, in any case." placeholder:"TEXT"`
	Format string `help:"One of text, csv, json and yaml." enum:"text,csv,json,yaml" default:"text" short:"o"`
}

type lsCmd struct {
	What string `arg:"" default:"plugins" help:"One of plugins, credentials, inventory and types." predictor:"kind"`
	getFlags
}

func (c *lsCmd) Run(s *session) error {
	if word, _, _ := strings.Cut(c.What, "/"); kinds[word] == "" && c.Name == "" {
		c.What, c.Name = kindPlugins, c.What
	}
	return (&getCmd{What: c.What, getFlags: c.getFlags}).Run(s)
}

func (c *getCmd) Run(s *session) error {
	word, name, joined := strings.Cut(c.What, "/")
	if joined {
		c.Name = name
	}
	kind := kinds[strings.ToLower(word)]
	if kind == kindInventory && c.Plugin == "" {
		c.Plugin, c.Name = c.Name, ""
	}
	c.Plugin = s.aboutPlugin(c.Plugin)
	get := map[string]func(*session, *client.Client) error{
		kindPlugins: c.plugins, kindCredentials: c.credentials, kindInventory: c.inventory, kindTypes: c.pluginTypes,
	}[kind]
	switch {
	case get == nil:
		return hint.Add(wrongUsage("get takes plugins, credentials, inventory or types"), "%s", adviseOnKind(word))
	case kind == kindInventory && c.Plugin == "":
		return wrongUsage("say whose inventory with --plugin NAME")
	case c.Search != "" && kind == kindTypes:
		return wrongUsage("--search is for plugins, credentials and inventory")
	}
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	return get(s, api)
}

func adviseOnKind(word string) string {
	commands := map[string]string{
		kindPlugins: "get plugins", kindCredentials: "get credentials",
		kindInventory: "get inventory", kindTypes: "get types",
		"users": "users ls", "identities": "identities ls", "events": "audit", "audit": "audit",
	}
	if nearest := text.Nearest(word, slices.Sorted(maps.Keys(commands))); nearest != "" {
		return "Did you mean 'plugsafe " + commands[nearest] + "'?"
	}
	return "For one plugin, run 'plugsafe get plugins NAME'."
}
