package daemon

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/grpcserver"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/services"
)

func (p *process) startAuth(ctx context.Context) error {
	if len(p.AuthAddrs) == 0 {
		p.AuthAddrs = []string{DefaultAuthAddr}
	}
	if len(p.AuthAddrs) > 1 {
		return trace.BadParameter("an auth server listens on one --auth-addr; several are for clients and lone proxies")
	}
	etcd, err := p.Store.open(ctx, p.Log)
	if err != nil {
		return trace.Wrap(err)
	}
	p.onClose(etcd.close)
	listener, err := p.listen(ctx, p.AuthAddrs[0], "--auth-addr")
	if err != nil {
		return trace.Wrap(err)
	}
	if err := p.openServer(ctx, etcd); err != nil {
		return trace.Wrap(err)
	}
	if err := p.keepLocalIdentities(ctx); err != nil {
		return trace.Wrap(err)
	}
	if etcd.embedded != nil {
		p.every(ctx, time.Minute, "maintain the store", etcd.embedded.Maintain)
		p.spawn(func() {
			select {
			case <-ctx.Done():
			case <-etcd.embedded.Stopped():
				p.fail(trace.Errorf("the embedded etcd has stopped"))
			}
		})
	}

	p.ready = func(ctx context.Context) error { return cmp.Or(etcd.checkDisk(), p.server.Ready(ctx)) }
	rpc := grpcserver.New(p.server, p.ready)
	p.spawn(func() { p.fail(rpc.Serve(listener)) })
	p.onClose(func() { grpcserver.Stop(rpc) })
	p.spawn(func() { p.server.Run(ctx) })
	p.addresses.AuthAddr = dialable(listener)
	p.authOnAllAddrs = isOnAllAddrs(listener)
	p.AuthAddrs, p.IdentityFile = []string{p.addresses.AuthAddr}, p.Store.DataDir.Identity(types.RoleProxy)
	return nil
}

func (p *process) openServer(ctx context.Context, etcd *openEtcd) error {
	if err := p.Store.ensureRootKey(ctx, etcd.client, p.Log); err != nil {
		return trace.Wrap(err)
	}
	source, roots, err := p.Store.withRootKey(func(roots keyring.Roots) (err error) {
		p.server, err = auth.New(ctx, p.authConfig(etcd, roots))
		return trace.Wrap(err)
	})
	isDamaged := errors.Is(err, backend.ErrKeyringDamaged) || errors.Is(err, services.ErrUnreadable)
	if isDamaged && etcd.embedded != nil {
		return etcd.embedded.Damaged(err)
	}
	if err != nil {
		return trace.Wrap(err)
	}
	p.rootKey = source
	if remote, ok := roots.Current.(keyring.Remote); ok {
		p.watchKMS(ctx, remote)
	}
	if source == p.Store.PreviousRootKey || isSameKey(roots) {
		p.Log.Warnf("The previous root key is the same as the new one, %s, so nothing is being replaced.", source)
	}
	return trace.Wrap(p.Store.DataDir.RememberRootKey(source))
}

func (p *process) authConfig(etcd *openEtcd, roots keyring.Roots) auth.Config {
	return auth.Config{
		Etcd:            etcd.client,
		Prefix:          p.Store.Prefix,
		RootKey:         roots.Current,
		PreviousRootKey: roots.Previous,
		QuotaBytes:      p.Store.QuotaBytes,
		Types:           p.Types,
		OAuthApps:       p.OAuthApps,
		Network:         p.Network,
		Outbound:        p.Outbound,
		SignIn:          p.SignIn,
		AuditMaxAge:     p.AuditMaxAge,
		AuditMaxBytes:   p.AuditMaxBytes,
		Metrics:         p.metrics,
		Clock:           p.Clock,
		Log:             p.Log,
	}
}
