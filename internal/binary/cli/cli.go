// Package cli is the plugsafe command.
package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"
	"github.com/posener/complete"
	"github.com/willabides/kongplete"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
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
	Get             getCmd             `cmd:"" help:"Show plugins, credentials (never their secrets), inventory or plugin types."`
	PublicKey       publicKeyCmd       `cmd:"" help:"Print the public half of a private key, to register at the vendor."`
	Rm              rmCmd              `cmd:"" help:"Delete plugin/NAME or credentials/NAME."`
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
	// caller is set once the command has connected.
	caller caller
}

func (s *session) say(format string, args ...any) { _, _ = fmt.Fprintf(s.out, format+"\n", args...) }

// note goes to standard error, so that it stays out of piped output.
func (s *session) note(format string, args ...any) { _, _ = fmt.Fprintf(s.err, format+"\n", args...) }

// Main runs the command and returns its exit code: 1 for a failure and 2 for wrong usage.
func Main(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	s := &session{ctx: ctx, in: os.Stdin, out: os.Stdout, err: os.Stderr}

	var cmds commands
	parser := kong.Must(&cmds, kong.Name("plugsafe"), kong.DefaultEnvars("PLUGSAFE"),
		kong.Description("Plugsafe stores the credentials that plugins need, and runs those plugins."),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}),
		kong.Vars{"data_dir": string(datadir.Default()), "credential_kinds": joinKinds(types.CredentialKinds())})
	kongplete.Complete(parser, kongplete.WithPredictors(map[string]complete.Predictor{
		"file": complete.PredictFiles("*"),
		"dir":  complete.PredictDirs("*"),
		"kind": complete.PredictSet(kindPlugins, kindCredentials, kindInventory, kindTypes),
	}))
	if len(args) == 0 {
		args = []string{"--help"}
	}
	parsed, err := parser.Parse(args)
	if err != nil {
		s.report(hint.Add(err, "Add --help to a command to see its usage."))
		return 2
	}

	s.globals = cmds.globals
	err = parsed.Run(s)
	for _, closer := range s.closers {
		_ = closer()
	}
	if err != nil {
		s.report(err)
		return 1
	}
	return 0
}
