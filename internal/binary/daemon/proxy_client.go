package daemon

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
)

// dialAuth goes through gRPC even within one process, so that the proxy has no other way in.
func (p *process) dialAuth(ctx context.Context) (*client.Client, error) {
	if len(p.AuthAddrs) == 0 || p.IdentityFile == "" {
		err := trace.BadParameter(
			"a proxy without an auth server of its own needs --auth-addr and --identity")
		return nil, hint.Add(err,
			"On the auth server, run: plugsafe identities issue NAME --role proxy --out FILE")
	}
	if err := p.checkProxyIdentity(ctx); err != nil {
		return nil, trace.Wrap(err)
	}
	p.every(ctx, time.Hour, "read the proxy's identity", p.checkProxyIdentity)

	tlsConfig, err := client.LoadIdentity(p.IdentityFile)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	tlsConfig.Time = p.Clock.Now
	auth, err := client.New(client.Config{Addrs: p.AuthAddrs, TLS: tlsConfig, RetryTimeout: 3 * time.Second})
	if err != nil {
		return nil, trace.Wrap(err)
	}
	p.onClose(func() { _ = auth.Close() })
	if !p.Auth {
		p.ready = func(ctx context.Context) error {
			_, _, err := auth.ListPlugins(ctx, types.PluginQuery{Page: types.Page{Size: 1}})
			return trace.Wrap(err)
		}
		p.keepInTouch(ctx)
	}
	return auth, nil
}

func (p *process) checkProxyIdentity(context.Context) error {
	identity, err := pki.ReadIdentity(p.IdentityFile)
	if err != nil {
		return trace.Wrap(err)
	}
	if identity.Role != types.RoleProxy {
		return trace.BadParameter("%s has the role %s, and a proxy must hold the role proxy alone",
			p.IdentityFile, identity.Role)
	}
	if !p.Auth && pki.ExpiresSoon(identity.Identity, p.Clock.Now()) {
		p.Log.Warnf("The identity %s expires on %s. Renew it and replace the file.",
			p.IdentityFile, identity.Expires.Format(time.RFC3339))
	}
	return nil
}

// keepInTouch makes a call every few seconds. That is how the auth servers know which CA
// a proxy is on that nobody visits, and how its log tells that it is locked out.
func (p *process) keepInTouch(ctx context.Context) {
	var refusedSerial string
	var lastErr error
	p.every(ctx, pki.ProxyHeartbeat, "call the auth server", func(ctx context.Context) error {
		var serial string
		if file, err := pki.ReadRegularIdentity(p.IdentityFile); err == nil {
			serial = file.Serial
		}
		// Each refusal is an audit event, and only a new file can end them.
		if trace.IsAccessDenied(lastErr) && serial == refusedSerial {
			return nil
		}
		wasWorking := lastErr == nil
		lastErr = p.ready(ctx)
		refusedSerial = serial
		if wasWorking {
			return trace.Wrap(lastErr)
		}
		return nil
	})
}
