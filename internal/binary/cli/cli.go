// Package cli is the plugsafe command.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// globals are the flags of every command.
type globals struct {
	Config   configFile `help:"A YAML file of flags, as name: value. Flags and the environment override it." placeholder:"FILE" predictor:"file"`
	DataDir  string     `help:"The server's data directory, where other commands find its address and an identity." default:"${data_dir}" type:"path" placeholder:"DIR" predictor:"dir"`
	AuthAddr []string   `help:"The auth servers to call, or the address for one to listen on (127.0.0.1:3025)." placeholder:"HOST:PORT"`
	Identity string     `help:"The identity file to call with, in place of your login or the data directory's." type:"path" placeholder:"FILE" predictor:"file"`
}

type commands struct {
	globals

	Start           startCmd           `cmd:"" help:"Run the server."`
	Login           loginCmd           `cmd:"" help:"Sign in through the browser, so that later commands run in your own name."`
	Logout          logoutCmd          `cmd:"" help:"End that login."`
	Whoami          whoamiCmd          `cmd:"" help:"Show whom commands run as, and on which server."`
	Create          createCmd          `cmd:"" help:"Store plugins with their credentials."`
	Apply           applyCmd           `cmd:"" help:"Create or update plugins to match a file. Safe to repeat."`
	Rotate          rotateCmd          `cmd:"" help:"Give a plugin a new credential, or have one made at the vendor, and wait until it runs on it."`
	Rollback        rollbackCmd        `cmd:"" help:"Go back to a plugin's previous credential, if the vendor still accepts it."`
	Check           checkCmd           `cmd:"" help:"Try each of a plugin's credentials with the vendor now, standbys too."`
	Sync            syncCmd            `cmd:"" help:"Have a plugin sync its inventory now."`
	Pause           pauseCmd           `cmd:"" help:"Stop a plugin until it is resumed. It loses nothing."`
	Resume          resumeCmd          `cmd:"" aliases:"unpause" help:"Start a paused plugin again."`
	Ls              lsCmd              `cmd:"" aliases:"list" help:"List the plugins, those in trouble first. It takes what get does."`
	Get             getCmd             `cmd:"" help:"Show plugins, credentials (never their secrets), inventory or plugin types."`
	PublicKey       publicKeyCmd       `cmd:"" help:"Print the public half of a private key, to register at the vendor."`
	Rm              rmCmd              `cmd:"" aliases:"delete" help:"Delete plugin/NAME or credentials/NAME."`
	AcceptDeletions acceptDeletionsCmd `cmd:"" help:"Let a plugin delete the inventory that its vendor no longer lists."`
	Audit           auditCmd           `cmd:"" help:"Read or verify the audit log."`
	Users           usersCmd           `cmd:"" help:"Manage the people who sign in."`
	Identities      identitiesCmd      `cmd:"" help:"Manage the certificates of remote proxies and automation."`
	CA              caCmd              `cmd:"" name:"ca" help:"Replace the certificate authority that issues identities."`
	Keys            keysCmd            `cmd:"" help:"Manage the keys that encrypt the store."`
	Store           storeCmd           `cmd:"" help:"Show or free the room in etcd."`
	Backup          backupCmd          `cmd:"" help:"Write an encrypted copy of the running store to a file."`
	Restore         restoreCmd         `cmd:"" help:"Load a backup into an empty store."`
	Completion      completionCmd      `cmd:"" help:"Print the script that sets up shell completion."`
	Version         versionCmd         `cmd:"" help:"Print the version."`
}

// session is what a command runs in.
type session struct {
	globals
	ctx      context.Context
	in       *os.File
	out, err io.Writer
	closers  []func() error
	// caller and api are set once the command has connected.
	caller caller
	api    *client.Client
	// subject is the plugin that the command is about, if any.
	subject string
	// configured has the flags whose values come from --config.
	configured map[string]configValue
	spinner    *spinner
}

func (s *session) say(format string, args ...any) { _, _ = fmt.Fprintf(s.out, format+"\n", args...) }

// note goes to standard error, so that it stays out of piped output.
func (s *session) note(format string, args ...any) { _, _ = fmt.Fprintf(s.err, format+"\n", args...) }

// warn skips those that are empty.
func (s *session) warn(warnings ...string) {
	for _, warning := range warnings {
		if warning != "" {
			s.note("warning: %s", text.Line(warning))
		}
	}
}

func (s *session) close() {
	for _, closer := range s.closers {
		_ = closer()
	}
}

func newParser(cmds *commands, s *session) *kong.Kong {
	return kong.Must(cmds, kong.Name("plugsafe"), kong.DefaultEnvars("PLUGSAFE"), kong.Bind(s),
		kong.Description("Plugsafe stores the credentials that plugins need, and runs those plugins."),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
		kong.Vars{"data_dir": string(datadir.Default()), "credential_kinds": joinKinds(types.CredentialKinds())})
}

// Main runs the command and returns its exit code: 1 for a failure and 2 for wrong usage.
func Main(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	dropEmptyVariables()
	s := &session{ctx: ctx, in: os.Stdin, out: os.Stdout, err: os.Stderr}
	defer s.close()

	var cmds commands
	parser := newParser(&cmds, s)
	enableCompletion(parser)
	parsed, err := parser.Parse(canonical(args))
	if err != nil {
		s.report(explainParsing(err))
		return 2
	}

	s.globals = cmds.globals
	s.spinner = startSpinner()
	s.out, s.err = s.spinner.around(os.Stdout), s.spinner.around(os.Stderr)
	err = s.explainMissingPlugin(parsed.Run())
	s.spinner.stop()
	if err == nil {
		return 0
	}
	s.report(err)
	if _, isUsage := errors.AsType[usageError](err); isUsage {
		return 2
	}
	return 1
}
