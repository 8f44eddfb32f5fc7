package cli

import (
	"context"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"
	"github.com/posener/complete"
	"github.com/willabides/kongplete"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/slips"
)

// completionTimeout keeps a shell from hanging on a server that is down.
const completionTimeout = 2 * time.Second

// predictPlugins offers the names of the plugins, each after prefix. It says nothing of a failure.
func predictPlugins(prefix string) complete.Predictor {
	return complete.PredictFunc(func(args complete.Args) []string {
		ctx, cancel := context.WithTimeout(context.Background(), completionTimeout)
		defer cancel()
		s := &session{ctx: ctx, out: io.Discard, err: io.Discard}
		defer s.close()

		var cmds commands
		_, err := newParser(&cmds, s).Parse(append(globalFlagsIn(args.Completed), "version"))
		if err != nil {
			return nil
		}
		s.globals = cmds.globals
		api, err := s.connect(types.RoleProxy)
		if err != nil {
			return nil
		}
		query := types.PluginQuery{Page: types.Page{Size: 1000}}
		if begun, isAtName := strings.CutPrefix(args.Last, prefix); isAtName {
			query.Search = begun
		}
		plugins, _, _ := api.ListPlugins(ctx, query)
		names := make([]string, len(plugins))
		for i, plugin := range plugins {
			names[i] = prefix + plugin.Metadata.Name
		}
		return names
	})
}

// globalFlagsIn picks out the flags that say which server to ask.
func globalFlagsIn(words []string) []string {
	var picked []string
	for i, word := range words {
		switch name, _, hasValue := strings.Cut(word, "="); name {
		case "--config", "--data-dir", "--auth-addr", "--identity":
			picked = append(picked, word)
			if !hasValue && i+1 < len(words) {
				picked = append(picked, words[i+1])
			}
		}
	}
	return picked
}

func enableCompletion(parser *kong.Kong) {
	// The flags of "audit" alone are those of its subcommand.
	if before, after, found := strings.Cut(os.Getenv("COMP_LINE"), " audit -"); found {
		_ = os.Setenv("COMP_LINE", before+" audit ls -"+after)
		if cursor, err := strconv.Atoi(os.Getenv("COMP_POINT")); err == nil {
			_ = os.Setenv("COMP_POINT", strconv.Itoa(cursor+len(" ls")))
		}
	}
	kongplete.Complete(parser, kongplete.WithPredictors(map[string]complete.Predictor{
		"file":     complete.PredictFiles("*"),
		"dir":      complete.PredictDirs("*"),
		"kind":     complete.PredictSet(kindPlugins, kindCredentials, kindInventory, kindTypes),
		"event":    complete.PredictFunc(func(complete.Args) []string { return slips.EventPatterns() }),
		"plugin":   predictPlugins(""),
		"resource": predictPlugins(types.KindPlugin + "/"),
	}))
}

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"One of bash, zsh and fish."`
}

// Run prints a script that has the shell ask this program, through COMP_LINE.
func (c *completionCmd) Run(s *session) error {
	s.say("%s", map[string]string{
		"bash": "complete -C plugsafe plugsafe",
		"zsh": "autoload -U +X compinit bashcompinit\n" +
			"(( $+functions[compdef] )) || compinit\n" +
			"bashcompinit\n" +
			"complete -C plugsafe plugsafe",
		"fish": "complete -c plugsafe -f -a '(env COMP_LINE=(commandline -cp) plugsafe)'",
	}[c.Shell])
	return nil
}
