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
)

type checkFlag struct {
	NoCheck bool `help:"Store the credential without trying it at the vendor. The audit log records that."`
}

func (f checkFlag) describeWait(plugin string) string {
	if f.NoCheck {
		return "Storing " + plugin
	}
	return "Trying the credential of " + plugin + " with the vendor"
}

type fileFlags struct {
	// A list, so that a second -f is not silently the only one.
	File []string `help:"A YAML or JSON file of plugins and their credentials, or - for standard input." short:"f" required:"" sep:"none" placeholder:"FILE" predictor:"file"`
	checkFlag
}

type createCmd struct{ fileFlags }

func (c *createCmd) Run(s *session) error {
	err := s.writePlugins(c.File, create, types.WriteOptions{NoCheck: c.NoCheck})
	if trace.IsAlreadyExists(err) {
		return hint.Add(err,
			"Choose another name, or change the existing plugin with 'plugsafe apply' or 'plugsafe rotate'.")
	}
	return trace.Wrap(err)
}

func create(ctx context.Context, api *client.Client, req types.PluginRequest) (types.WriteResult, error) {
	return api.CreatePlugin(ctx, req)
}

type applyCmd struct {
	fileFlags
	DryRun          bool     `help:"Show the plan, and change nothing."`
	KeepCredentials bool     `help:"Leave the credentials of existing plugins as they are, whatever the file says."`
	RetireAfter     duration `help:"Delete the credentials that a changed one supersedes, once it has worked for this long." placeholder:"DURATION"`
}

func (c *applyCmd) Run(s *session) error {
	return s.writePlugins(c.File, c.apply,
		types.WriteOptions{NoCheck: c.NoCheck, DryRun: c.DryRun, RetireAfter: time.Duration(c.RetireAfter)})
}

// apply sends no credentials for an existing plugin that is to keep its own.
func (c *applyCmd) apply(ctx context.Context, api *client.Client, req types.PluginRequest) (types.WriteResult, error) {
	if !c.KeepCredentials {
		return api.ApplyPlugin(ctx, req)
	}
	_, err := api.GetPlugin(ctx, req.Plugin.Metadata.Name)
	if err != nil && !trace.IsNotFound(err) {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if err == nil {
		req.Credentials = nil
	}
	return api.ApplyPlugin(ctx, req)
}

// readingMemory makes Go collect early, as the largest file would otherwise take twice as much.
const readingMemory = 200 << 20

// readInput calls read on a file, or with "-" on standard input.
func readInput[T any](s *session, path string, read func(string, io.Reader) (T, error)) (T, error) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(readingMemory))
	if path == "-" {
		s.spinner.await("")
		if s.isInteractive() {
			s.note("Reading from the terminal. End the input with Ctrl-D.")
		}
		return untilInterrupted(s.ctx, func() (T, error) { return read("stdin", s.in) })
	}
	file, err := os.Open(path)
	if mayBeSecret := secretLike.MatchString(path) && !strings.ContainsAny(path, "./"); err != nil && mayBeSecret {
		err = trace.BadParameter("no file has that name; it is not repeated here, as it may be a secret")
	}
	if err != nil {
		var zero T
		return zero, trace.Wrap(err)
	}
	defer file.Close()
	return read(path, file)
}
