// Package authtest starts the real stack for a test: an embedded etcd, an auth
// server with its manager, and a gRPC client over mutual TLS for each role, all
// on one fake clock.
//
// Plugins can reach loopback addresses and no others, so a test cannot call a
// real vendor by mistake.
package authtest

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"net"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"
	"github.com/tink-crypto/tink-go/v2/aead/subtle"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/grpcserver"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/embedded"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const identityTTL = 5 * 365 * 24 * time.Hour

// Stack is a running server. [Stack.Start] replaces Server, Addr and the clients.
type Stack struct {
	// Config is what the server starts with, defaults filled in. A second stack
	// made from it is a second server on the same store.
	Config auth.Config
	Clock  *clockwork.FakeClock
	Server *auth.Server
	// Addr is the address of the gRPC service.
	Addr string
	// Admin and Proxy call as the identities "admin" and "proxy".
	Admin, Proxy *client.Client

	t          testing.TB
	identities map[types.Role]*tls.Config
	stop       func()
}

// New starts a stack that stops with the test. It fills in what cfg leaves out:
// Etcd, RootKey, Log, and Clock, which if given must be a fake one.
func New(t testing.TB, cfg auth.Config) *Stack {
	t.Helper()
	if cfg.Clock == nil {
		cfg.Clock = clockwork.NewFakeClockAt(time.Now().UTC().Truncate(time.Second))
	}
	clock, ok := cfg.Clock.(*clockwork.FakeClock)
	if !ok || cfg.Authenticator != nil {
		t.Fatal("authtest needs a *clockwork.FakeClock or no clock, and no Authenticator")
	}
	s := &Stack{t: t, Clock: clock, identities: map[types.Role]*tls.Config{}}
	cfg.Network = plugins.NetworkLoopbackOnly
	if cfg.Log == nil {
		log := logrus.New()
		log.SetOutput(t.Output())
		log.SetLevel(logrus.WarnLevel)
		cfg.Log = log
	}
	if cfg.RootKey == nil {
		key, err := subtle.NewAESGCM([]byte(rand.Text()[:16]))
		s.must(err)
		cfg.RootKey = key
	}
	if cfg.Etcd == nil {
		etcd, err := embedded.Start(t.Context(), embedded.Config{Dir: t.TempDir(), NoFsync: true, Log: cfg.Log})
		s.must(err)
		t.Cleanup(etcd.Close)
		cfg.Etcd = etcd.Client
	}
	s.Config = cfg
	t.Cleanup(s.Stop)
	s.Start()
	return s
}

// Start starts the server from Config, after stopping it if it runs. What is
// stored stays, so this is a restart.
func (s *Stack) Start() {
	s.t.Helper()
	s.Stop()
	server, err := auth.New(s.t.Context(), s.Config)
	s.must(err)
	listener, err := new(net.ListenConfig).Listen(s.t.Context(), "tcp", "127.0.0.1:0")
	s.must(err)
	s.Server, s.Addr = server, listener.Addr().String()
	admin, proxy := s.dial(types.RoleAdmin), s.dial(types.RoleProxy)
	s.Admin, s.Proxy = admin, proxy

	ctx, cancel := context.WithCancel(context.Background())
	rpc, stopped := grpcserver.New(server, server.Ready), make(chan struct{})
	go func() { _ = rpc.Serve(listener) }()
	go func() {
		defer close(stopped)
		server.Run(ctx)
	}()
	s.stop = func() {
		_, _ = admin.Close(), proxy.Close()
		cancel()
		<-stopped
		grpcserver.Stop(rpc)
	}
}

// Stop stops the server and its plugins, and closes the clients.
func (s *Stack) Stop() {
	if stop := s.stop; stop != nil {
		s.stop = nil
		stop()
	}
}

// TLS issues an identity, for a client of the test's own.
func (s *Stack) TLS(name string, role types.Role, ttl time.Duration) *tls.Config {
	s.t.Helper()
	admin := s.Server.WithRoles(auth.Caller{Name: "authtest", Role: types.RoleAdmin})
	req := types.IdentityRequest{Name: name, Role: role, TTL: ttl}
	bundle, err := pki.Request(s.t.Context(), admin.IssueIdentity, req)
	s.must(err)
	identity, err := pki.ParseIdentity(bundle)
	s.must(err)
	cfg := identity.TLSConfig()
	cfg.Time = s.Clock.Now
	return cfg
}

func (s *Stack) dial(role types.Role) *client.Client {
	s.t.Helper()
	if s.identities[role] == nil {
		s.identities[role] = s.TLS(string(role), role, identityTTL)
	}
	c, err := client.New(client.Config{Addrs: []string{s.Addr}, TLS: s.identities[role], RetryTimeout: time.Second})
	s.must(err)
	return c
}

func (s *Stack) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}
