// Package daemon wires the parts of a server process together.
package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/rpc/grpcserver"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/web"
)

// DefaultAuthAddr is where the auth server listens unless told otherwise.
const DefaultAuthAddr = "127.0.0.1:3025"

// Config is a process's settings.
type Config struct {
	// Auth and Proxy are the roles to run.
	Auth, Proxy bool
	Store       Store
	// AuthAddrs is the one address to listen on, or for a lone proxy those to call.
	AuthAddrs []string
	// IdentityFile is for a lone proxy.
	IdentityFile string
	Web          Web
	DiagAddr     string
	SignIn       auth.SignInConfig

	Types         []plugins.Type
	OAuthApps     map[string]plugins.OAuthApp
	Network       plugins.Network
	Outbound      *plugins.Outbound
	AuditMaxAge   time.Duration
	AuditMaxBytes int64

	Clock clockwork.Clock
	Log   *logrus.Logger
	// Out gets the addresses and the first user's link, which must stay out of the log.
	Out io.Writer
}

// process is what a running daemon has started.
type process struct {
	Config
	// fail ends the process with a cause.
	fail    context.CancelCauseFunc
	metrics *prometheus.Registry
	// closers run in reverse order at the end.
	closers []func()

	// server is nil in a lone proxy.
	server    *auth.Server
	rootKey   datadir.RootKeySource
	addresses datadir.Addresses
	// authOnAllAddrs means that it listens on every address of this machine.
	authOnAllAddrs bool
	ready          grpcserver.Ready
}

// Run serves until ctx ends or a part fails.
func Run(ctx context.Context, cfg Config) error {
	running, fail := context.WithCancelCause(ctx)
	p := &process{Config: cfg, fail: fail, metrics: prometheus.NewRegistry()}
	err := p.start(running)
	if err == nil {
		<-running.Done()
		err = context.Cause(running)
	}
	fail(nil)
	for _, closer := range slices.Backward(p.closers) {
		closer()
	}
	if errors.Is(err, context.Cause(ctx)) || errors.Is(err, ctx.Err()) {
		return nil // It was told to stop.
	}
	return trace.Wrap(err)
}

func (p *process) start(ctx context.Context) error {
	if p.Proxy {
		if err := p.Web.check(); err != nil {
			return trace.Wrap(err)
		}
	}
	if p.Auth {
		p.limitGarbage(ctx)
		if err := p.startAuth(ctx); err != nil {
			return trace.Wrap(err)
		}
	}
	if p.Proxy {
		if err := p.startProxy(ctx); err != nil {
			return trace.Wrap(err)
		}
	}
	diagURL, err := p.startDiag(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	if p.Auth {
		if err := p.Store.DataDir.WriteAddresses(p.addresses); err != nil {
			return trace.Wrap(err)
		}
	}
	p.announce(ctx, diagURL)
	_, _ = systemd.SdNotify(false, systemd.SdNotifyReady) // Without systemd there is nobody to tell.
	return nil
}

func (p *process) announce(ctx context.Context, diagURL string) {
	banner := "Plugsafe is ready.\n"
	line := func(label, value string) {
		if value != "" {
			banner += fmt.Sprintf("  %-12s %s\n", label+":", value)
		}
	}
	if p.Auth {
		line("Data", string(p.Store.DataDir))
		line("Root key", p.rootKey.String())
	}
	line("Auth", p.addresses.AuthAddr)
	line("Web", p.addresses.WebURL)
	if p.Outbound != nil && p.Outbound.Proxy != nil {
		line("Outbound", "through the proxy "+p.Outbound.Proxy.Host)
	}
	line("Diagnostics", diagURL)
	if p.SignIn.SSO != nil && p.Proxy {
		banner += "Register this redirect address with the provider:\n"
		banner += "  " + p.addresses.WebURL + web.SSOCallbackPath + "\n"
	}
	if p.Auth && p.Proxy {
		if invitation, err := p.server.InviteFirstUser(ctx); err == nil {
			banner += fmt.Sprintf("Set up the first user with this one-time link:\n  %s/invite/%s\n",
				p.addresses.WebURL, invitation.Token.Reveal())
		} else if !trace.IsAlreadyExists(err) {
			p.Log.WithError(err).Warn("Cannot make a link for the first user.")
		}
	}
	_, _ = io.WriteString(p.Out, banner)
}

func (p *process) onClose(closer func()) { p.closers = append(p.closers, closer) }

// spawn runs task until ctx ends, and makes the shutdown wait for it.
func (p *process) spawn(task func()) {
	var done sync.WaitGroup
	done.Go(task)
	p.onClose(done.Wait)
}

// every calls task at each interval until ctx ends, and logs its failures.
func (p *process) every(ctx context.Context, interval time.Duration, what string, task func(context.Context) error) {
	ticker := p.Clock.NewTicker(interval)
	p.spawn(func() {
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticker.Chan():
			}
			if err := task(ctx); err != nil && ctx.Err() == nil {
				p.Log.WithError(err).Warnf("Cannot %s.", what)
			}
		}
	})
}

func (p *process) listen(ctx context.Context, addr, flag string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", addr)
	if err != nil {
		return nil, hint.Add(err, "Give a free host:port with %s.", flag)
	}
	p.onClose(func() { _ = listener.Close() })
	return listener, nil
}

// dialable replaces a wildcard host with loopback.
func dialable(listener net.Listener) string {
	if isOnAllAddrs(listener) {
		_, port, _ := net.SplitHostPort(listener.Addr().String())
		return net.JoinHostPort("127.0.0.1", port)
	}
	return listener.Addr().String()
}

func isOnAllAddrs(listener net.Listener) bool {
	addr, ok := listener.Addr().(*net.TCPAddr)
	return ok && addr.IP.IsUnspecified()
}

func (p *process) serveHTTP(listener net.Listener, handler http.Handler, tlsConfig *tls.Config) {
	errorLog := p.Log.WriterLevel(logrus.DebugLevel)
	server := &http.Server{
		Handler:           handler,
		TLSConfig:         tlsConfig,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          log.New(errorLog, "", 0),
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       30 * time.Second,
		WriteTimeout:      2 * time.Minute,
		IdleTimeout:       2 * time.Minute,
	}
	p.spawn(func() {
		var err error
		if tlsConfig != nil {
			err = server.ServeTLS(listener, "", "")
		} else {
			err = server.Serve(listener)
		}
		if !errors.Is(err, http.ErrServerClosed) {
			p.fail(err)
		}
	})
	p.onClose(func() {
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		defer cancel()
		_, _, _ = server.Shutdown(ctx), server.Close(), errorLog.Close()
	})
}
