// Demo runs the server beside a stand-in for each vendor, so that Plugsafe can
// be tried without an account anywhere. It reaches nothing but loopback.
package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http/httptest"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"sync"
	"syscall"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/builtin"
	"github.com/plugsafe/plugsafe/internal/binary/daemon"
	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Every stand-in accepts the first two, and knows the third as lacking a permission.
const (
	firstSecret     = "demo-secret-1"
	secondSecret    = "demo-secret-2"
	powerlessSecret = "demo-no-permission"
)

const instructions = `Stand-ins for the vendors are running. Each accepts the secrets %[2]s and %[3]s,
says that %[4]s lacks a permission, and rejects any other. One that takes only a key has that in its file.
The web forms are filled in for them, and %[1]s/ has a file for each type.

In another terminal:
  export PLUGSAFE_DATA_DIR=%[1]s/data
  bin/plugsafe create -f %[1]s/okta.yaml
  bin/plugsafe ls
docs/tutorial.md goes on from there.

`

// options are the flags.
type options struct{ dir, authAddr, webAddr, oktaAddr string }

// usualOktaAddr is the one in the README's example.
const usualOktaAddr = "127.0.0.1:3081"

func main() {
	var o options
	flag.StringVar(&o.dir, "dir", "demo", "where the data and the sample files go")
	flag.StringVar(&o.authAddr, "auth-addr", daemon.DefaultAuthAddr, "where the auth server listens")
	flag.StringVar(&o.webAddr, "web-addr", "127.0.0.1:3080", "where the web pages listen")
	flag.StringVar(&o.oktaAddr, "okta-addr", usualOktaAddr, "where the stand-in for Okta listens, if that is free")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, out io.Writer) error {
	cfg := daemon.Config{
		Auth: true, Proxy: true, Store: daemon.Store{DataDir: datadir.Dir(filepath.Join(o.dir, "data"))},
		AuthAddrs: []string{o.authAddr}, Web: daemon.Web{Addr: o.webAddr}, Out: out,
		Types: builtin.Types(), OAuthApps: map[string]plugins.OAuthApp{}, Network: plugins.NetworkLoopbackOnly,
		Clock: clockwork.NewRealClock(), Log: logrus.New(),
	}
	if err := startAfresh(cfg.Store.DataDir); err != nil {
		return trace.Wrap(err)
	}
	for _, vendor := range standin.All(cfg.Clock) {
		server := httptest.NewUnstartedServer(vendor)
		if vendor.Type == "okta" {
			moveTo(ctx, server, o.oktaAddr, out)
		}
		server.Start()
		defer server.Close()
		vendor.Accept(firstSecret)
		vendor.Accept(secondSecret)
		vendor.Forbid(powerlessSecret)
		vendor.OnReceive(func(message string) {
			_, _ = fmt.Fprintf(out, "%s received: %s\n", vendor.Type, text.Clip(text.Line(message), 200))
		})
		if vendor.App != nil {
			cfg.OAuthApps[vendor.Type] = vendor.App(server.URL)
		}

		typ := &cfg.Types[slices.IndexFunc(cfg.Types, func(t plugins.Type) bool { return t.Name == vendor.Type })]
		settings := vendor.Settings(server.URL)
		for i, setting := range typ.Settings {
			typ.Settings[i].Default = cmp.Or(settings[setting.Name], setting.Default)
		}
		sample := standin.Sample(vendor, cmp.Or(typ.SuggestedName, typ.Name), server.URL, firstSecret)
		samplePath := filepath.Join(o.dir, vendor.Type+".yaml")
		typ.CredentialHelp += " In this demo, use " + describeCredential(vendor, samplePath) + "."
		if err := os.WriteFile(samplePath, []byte(sample), 0o600); err != nil {
			return trace.Wrap(err)
		}
	}
	_, _ = fmt.Fprintf(out, instructions, o.dir, firstSecret, secondSecret, powerlessSecret)
	return trace.Wrap(serve(ctx, cfg))
}

// moveTo leaves a server that has not started on its own port if addr is taken.
func moveTo(ctx context.Context, server *httptest.Server, addr string, out io.Writer) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", addr)
	if err != nil {
		_, _ = fmt.Fprintf(out, "%s is taken. Where the README has it, write %s.\n\n", addr, server.Listener.Addr())
		return
	}
	_ = server.Listener.Close()
	server.Listener = listener
}

// serve runs the server, and shows a rotation as soon as it is ready.
func serve(ctx context.Context, cfg daemon.Config) error {
	out := cfg.Out
	show := func() {
		if err := showRotation(ctx, cfg, out); err != nil && ctx.Err() == nil {
			fmt.Fprintln(os.Stderr, "The rotation cannot be shown:", err)
		}
	}
	cfg.Out = bannerWatch{out: out, ready: sync.OnceFunc(func() { go show() })}
	return trace.Wrap(daemon.Run(ctx, cfg))
}

func describeCredential(vendor *standin.Vendor, samplePath string) string {
	switch {
	case vendor.Kind == types.CredentialPrivateKey:
		return "the key and the IDs in " + samplePath
	case vendor.ID == "":
		return firstSecret
	}
	return firstSecret + ", and " + vendor.ID + " as the username or client ID"
}

// startAfresh drops an earlier demo's data, whose plugins point at stand-ins that are gone.
func startAfresh(dir datadir.Dir) error {
	marker := filepath.Join(string(dir), "demo")
	unlock, err := dir.Lock()
	if err != nil {
		return trace.Wrap(err)
	}
	defer unlock()
	if _, err := os.Stat(dir.RootKey().File); err == nil {
		if _, err := os.Stat(marker); err != nil {
			return trace.BadParameter("%s holds a server's data that is not a demo's", dir)
		}
	}
	if err := os.RemoveAll(dir.Etcd()); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(os.WriteFile(marker, nil, 0o600))
}
