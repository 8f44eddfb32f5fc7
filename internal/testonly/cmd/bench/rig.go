package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"slices"
	"time"

	"github.com/gravitational/trace"
	"github.com/sirupsen/logrus"
	"github.com/tink-crypto/tink-go/v2/aead/subtle"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/grpcserver"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/embedded"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/plugins/okta"
)

// rig is a server as the binary runs it, with a client for each role.
type rig struct {
	cfg          auth.Config
	server       *auth.Server
	admin, proxy *client.Client
	// started is when the server, and with it the manager, began to run.
	started time.Time
	closers []func()
}

// withRig runs use on a server with the given configuration. Without an etcd in
// it, one is embedded in dir, or with no dir in a temporary directory.
func withRig(ctx context.Context, dir string, cfg auth.Config, use func(*rig) error) (err error) {
	r := &rig{cfg: cfg}
	defer func() {
		for _, closer := range slices.Backward(r.closers) {
			closer()
		}
	}()
	log := logrus.New()
	log.SetLevel(logrus.WarnLevel)
	r.cfg.Log = log
	r.cfg.Network = plugins.NetworkLoopbackOnly
	r.cfg.Types = append([]plugins.Type{okta.Type()}, cfg.Types...)
	if r.cfg.RootKey, err = subtle.NewAESGCM(make([]byte, 32)); err != nil {
		return trace.Wrap(err)
	}
	if cfg.Etcd == nil {
		if dir == "" {
			if dir, err = os.MkdirTemp("", "plugsafe-bench"); err != nil {
				return trace.Wrap(err)
			}
			r.closers = append(r.closers, func() { _ = os.RemoveAll(dir) })
		}
		etcd, err := embedded.Start(ctx, embedded.Config{Dir: dir, Log: log})
		if err != nil {
			return trace.Wrap(err)
		}
		r.cfg.Etcd, r.closers = etcd.Client, append(r.closers, etcd.Close)
	}
	if err := r.serve(ctx); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(use(r))
}

func (r *rig) serve(ctx context.Context) (err error) {
	if r.server, err = auth.New(ctx, r.cfg); err != nil {
		return trace.Wrap(err)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return trace.Wrap(err)
	}
	r.started = time.Now()
	running, stop := context.WithCancel(ctx)
	rpc, stopped := grpcserver.New(r.server, r.server.Ready), make(chan struct{})
	go func() { _ = rpc.Serve(listener) }()
	go func() {
		defer close(stopped)
		r.server.Run(running)
	}()
	r.closers = append(r.closers, rpc.Stop, func() { stop(); <-stopped })

	for role, target := range map[types.Role]**client.Client{types.RoleAdmin: &r.admin, types.RoleProxy: &r.proxy} {
		req := types.IdentityRequest{Name: "bench-" + string(role), Role: role, TTL: time.Hour}
		bundle, err := pki.Request(ctx, r.inProcess(types.RoleAdmin).IssueIdentity, req)
		if err != nil {
			return trace.Wrap(err)
		}
		identity, err := pki.ParseIdentity(bundle)
		if err != nil {
			return trace.Wrap(err)
		}
		*target, err = client.New(client.Config{
			Addrs: []string{listener.Addr().String()},
			TLS:   identity.TLSConfig(),
		})
		if err != nil {
			return trace.Wrap(err)
		}
		r.closers = append(r.closers, func() { _ = (*target).Close() })
	}
	return nil
}

func (r *rig) inProcess(role types.Role) *auth.ServerWithRoles {
	return r.server.WithRoles(auth.Caller{Name: "bench-" + string(role), Role: role, RemoteAddr: "127.0.0.1:50000"})
}

// store opens the same store beside the server.
func (r *rig) store(ctx context.Context) (*store.Store, error) {
	return store.Open(ctx, backend.Config{Client: r.cfg.Etcd, Roots: keyring.Roots{Current: r.cfg.RootKey}})
}

// settle seals the audit log, so that no measurement leaves its work to the next.
func (r *rig) settle(ctx context.Context) error {
	opened, err := r.store(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(opened.Audit.Seal(ctx))
}

func pluginName(i int) string { return fmt.Sprintf("plugin-%06d", i) }

func credential() types.PluginStaticCredentials {
	token := types.NewSecret("00aBcDeFgHiJkLmNoPqRsTuVwXyZ0123456789abcd")
	return types.PluginStaticCredentials{
		Metadata: types.Metadata{Labels: map[string]string{"env": "prod"}},
		Spec:     types.PluginStaticCredentialsSpec{Credentials: types.Credential{APIToken: token}},
	}
}

// nextCredential has a secret of its own, as that of a rotation does.
func nextCredential() types.PluginStaticCredentials {
	next := credential()
	next.Spec.Credentials.APIToken = types.NewSecret((rand.Text() + rand.Text())[:42])
	return next
}

var oktaSpec = types.PluginSpec{Type: "okta", Settings: map[string]string{"org_url": "https://bench.invalid"}}

func request(i int, spec types.PluginSpec) types.PluginRequest {
	return types.PluginRequest{
		Plugin: types.Plugin{
			Metadata: types.Metadata{Name: pluginName(i)},
			Spec:     spec,
			Credentials: types.PluginCredentials{
				Ref: &types.PluginStaticCredentialsRef{Labels: map[string]string{"env": "prod"}},
			},
		},
		Credentials: []types.PluginStaticCredentials{credential()},
		Options:     types.WriteOptions{NoCheck: true},
	}
}

// fill creates the plugins from to to-1, each with one credential.
func (r *rig) fill(ctx context.Context, from, to int, spec types.PluginSpec) error {
	_, err := perSecond(ctx, to-from, func(ctx context.Context, i int) error {
		_, err := r.inProcess(types.RoleProxy).CreatePlugin(ctx, request(from+i, spec))
		return err
	})
	if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(r.settle(ctx))
}

func (r *rig) revision(ctx context.Context) (int64, error) {
	reply, err := r.cfg.Etcd.Get(ctx, "revision", clientv3.WithCountOnly())
	if err != nil {
		return 0, trace.Wrap(err)
	}
	return reply.Header.Revision, nil
}
