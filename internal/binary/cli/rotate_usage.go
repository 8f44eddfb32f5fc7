package cli

import (
	"slices"

	"github.com/alecthomas/kong"
	"github.com/gravitational/trace"
)

// rotateMode is one of the things that rotate does.
type rotateMode struct {
	// flag chooses it. It is empty for a bare secret.
	flag   string
	chosen bool
	// takes are the flags that go with it. Those that no mode lists go with all.
	takes []string
}

// modes ends with the one that applies when no flag chooses another.
func (c *rotateCmd) modes() []rotateMode {
	storing := func(more ...string) []string { return append(more, "no-check", "expires", "retire-after") }
	return []rotateMode{
		{flag: "at-vendor", chosen: c.AtVendor, takes: []string{"overlap"}},
		{flag: "abandon", chosen: c.Abandon},
		{flag: "resume", chosen: c.Resume},
		{flag: "file", chosen: c.File != "", takes: storing()},
		{flag: "key-file", chosen: c.KeyFile != "", takes: storing("id", "client-id", "key-id", "certificate-file")},
		{flag: "generate-key", chosen: c.GenerateKey, takes: storing("id", "client-id", "key-id")},
		{chosen: true, takes: storing("id", "client-id", "kind")},
	}
}

// Validate is kong's hook for wrong usage.
func (c *rotateCmd) Validate(parsed *kong.Context) error {
	modes := c.modes()
	chosen := slices.DeleteFunc(slices.Clone(modes), func(mode rotateMode) bool { return !mode.chosen })
	mode := chosen[0]
	switch {
	case len(chosen) > 2:
		return trace.BadParameter("--%s and --%s cannot be used together", mode.flag, chosen[1].flag)
	case c.File != "" && (c.Kind != "" || c.ID != ""):
		return trace.BadParameter("--kind and --id are for a bare secret; a file says both itself")
	case c.ID != "" && c.ClientID != "":
		return trace.BadParameter("--id and --client-id mean the same; give one")
	case c.KeyFile == "-" && c.CertificateFile == "-":
		return trace.BadParameter("--key-file and --certificate-file cannot both be standard input")
	}
	for _, flag := range typedFlags(parsed) {
		owner := slices.IndexFunc(modes, func(other rotateMode) bool { return slices.Contains(other.takes, flag) })
		switch {
		case owner < 0 || slices.Contains(mode.takes, flag):
		case mode.flag == "":
			return trace.BadParameter("--%s needs --%s", flag, modes[owner].flag)
		default:
			return trace.BadParameter("--%s and --%s cannot be used together", mode.flag, flag)
		}
	}
	return nil
}

// typedFlags leaves out those from the environment and the configuration file, which
// are set for all commands and contradict none.
func typedFlags(parsed *kong.Context) []string {
	var names []string
	for _, part := range parsed.Path {
		if part.Flag != nil && !part.Resolved {
			names = append(names, part.Flag.Name)
		}
	}
	return names
}
