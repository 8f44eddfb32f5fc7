package cli

import (
	"context"
	"io"
	"os"
	"runtime/debug"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/lib/services"
)

type checkFlag struct {
	NoCheck bool `help:"Store the credential without trying it at the vendor. The audit log records that."`
}

type fileFlags struct {
	// A list, so that a second -f is not silently the only one.
	File []string `help:"A YAML or JSON file of plugins and their credentials, or - for standard input." short:"f" required:"" sep:"none" placeholder:"FILE" predictor:"file"`
	checkFlag
}

type createCmd struct{ fileFlags }

func (c *createCmd) Run(s *session) error {
	err := s.writePlugins(c.File, (*client.Client).CreatePlugin, types.WriteOptions{NoCheck: c.NoCheck})
	if trace.IsAlreadyExists(err) {
		return hint.Add(err,
			"Choose another name, or change the existing plugin with 'plugsafe apply' or 'plugsafe rotate'.")
	}
	return trace.Wrap(err)
}

type applyCmd struct {
	fileFlags
	DryRun      bool     `help:"Show the plan, and change nothing."`
	RetireAfter duration `help:"Delete the credentials that a changed one supersedes, once it has worked for this long." placeholder:"24h"`
}

func (c *applyCmd) Run(s *session) error {
	return s.writePlugins(c.File, (*client.Client).ApplyPlugin,
		types.WriteOptions{NoCheck: c.NoCheck, DryRun: c.DryRun, RetireAfter: time.Duration(c.RetireAfter)})
}

// readingMemory makes Go collect early, as the largest file would otherwise take twice as much.
const readingMemory = 200 << 20

// readInput calls read on a file, or with "-" on standard input.
func readInput[T any](s *session, path string, read func(string, io.Reader) (T, error)) (T, error) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(readingMemory))
	if path == "-" {
		return read("stdin", s.in)
	}
	file, err := os.Open(path)
	if err != nil {
		var zero T
		return zero, trace.Wrap(err)
	}
	defer file.Close()
	return read(path, file)
}

type pluginWrite func(*client.Client, context.Context, types.PluginRequest) (types.WriteResult, error)

func (s *session) writePlugins(paths []string, write pluginWrite, options types.WriteOptions) error {
	if len(paths) > 1 {
		return hint.Add(trace.BadParameter("-f was given more than once"),
			"Join the files, with a line of --- between them.")
	}
	resources, err := readInput(s, paths[0], services.ReadPlugins)
	if err != nil {
		return hint.Add(err, "Nothing was saved. Correct that and run the command again.")
	}
	c, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	send := func(r services.Resource, options types.WriteOptions) (types.WriteResult, error) {
		result, err := write(c, s.ctx, types.PluginRequest{
			Plugin:      r.Plugin,
			Credentials: r.Credentials,
			Options:     options,
		})
		return result, r.Locate(err)
	}
	// Each plugin is its own transaction. A rehearsal keeps a fault in a later
	// one from leaving the earlier ones stored.
	if len(resources) > 1 && !options.DryRun {
		for _, resource := range resources {
			if _, err := send(resource, types.WriteOptions{NoCheck: options.NoCheck, DryRun: true}); err != nil {
				return trace.Wrap(err)
			}
		}
	}
	for i, resource := range resources {
		result, err := send(resource, options)
		if err != nil {
			if i > 0 && !options.DryRun {
				s.note("The plugins above were saved, and those from %s on were not. "+
					"'plugsafe apply' can finish the file.", resource.Plugin.Metadata.Name)
			}
			return trace.Wrap(err)
		}
		s.say("%s", describeResult(result, options.DryRun))
	}
	return nil
}

func describeResult(result types.WriteResult, dryRun bool) string {
	subject := "plugin/" + result.Plugin
	if !result.Changed() {
		return subject + " unchanged"
	}
	verb := " "
	if dryRun {
		verb = " would be "
	}
	lines := []string{subject + verb + "updated"}
	if result.Created {
		lines[0] = subject + verb + "created"
	}
	for _, field := range result.Edited {
		lines = append(lines, "  ~ "+field)
	}
	for _, name := range result.Removed {
		lines = append(lines, "  - credentials/"+name)
	}
	for _, name := range result.Added {
		lines = append(lines, "  + credentials/"+name)
	}
	return strings.Join(lines, "\n")
}
