package auth

import (
	"context"
	"time"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/sirupsen/logrus"
	"github.com/tink-crypto/tink-go/v2/tink"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/plugins/manager"
	"github.com/plugsafe/plugsafe/lib/services"
)

// Config holds a server's dependencies. Only Etcd and RootKey are required.
type Config struct {
	// Etcd stays the caller's to close. Etcd itself should compact its history.
	Etcd *clientv3.Client
	// Prefix is where the keys go, "/plugsafe/" by default. Nothing else may be
	// stored under it.
	Prefix string
	// RootKey seals the keyset that seals the secrets. It is called at start-up,
	// when the keyset changes and for a backup, so a remote KMS fits. An error for
	// which trace.IsConnectionProblem holds is an outage, and any other a wrong key.
	RootKey tink.AEAD
	// PreviousRootKey is set while the root key is being replaced.
	PreviousRootKey tink.AEAD

	// Types are the plugin types to run.
	Types []plugins.Type
	// OAuthApps enable the authorization code flow, by type name.
	OAuthApps map[string]plugins.OAuthApp
	// Network says which addresses plugins may reach.
	Network plugins.Network
	// Outbound, if set, gives a proxy, further CAs or a list of hosts.
	Outbound *plugins.Outbound
	// DisableManager keeps this server from ever running the plugins.
	DisableManager bool
	// OnInventoryChange is called on the server that runs the plugins, after each
	// committed batch of a sync, which waits for it. It is called at most once
	// for a batch, concurrently for different plugins, and not when a plugin is
	// deleted.
	OnInventoryChange func(types.InventoryChange)

	// Authenticator maps the callers of the gRPC service to roles. Without one,
	// they must present an identity that this server issued; see [Server.TLSConfig].
	Authenticator Authenticator
	// SignIn says how people sign in to the web pages.
	SignIn SignInConfig

	// AuditMaxAge and AuditMaxBytes bound the audit log. They default to 365 days and 256 MiB.
	AuditMaxAge   time.Duration
	AuditMaxBytes int64
	// QuotaBytes is etcd's quota, for versions before 3.6, which do not report
	// it. It defaults to etcd's default of 2 GiB.
	QuotaBytes int64

	// Metrics, if set, gets the server's Prometheus metrics.
	Metrics prometheus.Registerer
	Clock   clockwork.Clock
	Log     logrus.FieldLogger
}

// CheckAndSetDefaults validates the configuration.
func (c *Config) CheckAndSetDefaults() error {
	switch {
	case c.Etcd == nil:
		return trace.BadParameter("auth.Config needs Etcd")
	case c.RootKey == nil:
		return trace.BadParameter("auth.Config needs RootKey")
	case c.AuditMaxAge < 0 || c.AuditMaxBytes < 0 || c.QuotaBytes < 0:
		return trace.BadParameter("the bounds on the audit log and the quota must not be negative")
	}
	if c.SignIn.SSO != nil {
		c.SignIn.SSO = new(*c.SignIn.SSO) // The caller's own stays as it is.
		if err := c.SignIn.SSO.CheckAndSetDefaults(); err != nil {
			return trace.Wrap(err)
		}
	}
	limits := c.limits().OrDefaults()
	c.AuditMaxAge = limits.AuditMaxAge
	c.AuditMaxBytes = limits.AuditMaxBytes
	c.QuotaBytes = limits.QuotaBytes
	if c.OnInventoryChange == nil {
		c.OnInventoryChange = func(types.InventoryChange) {}
	}
	if c.Clock == nil {
		c.Clock = clockwork.NewRealClock()
	}
	if c.Log == nil {
		c.Log = logrus.New()
	}
	return nil
}

func (c *Config) limits() store.Limits {
	return store.Limits{AuditMaxAge: c.AuditMaxAge, AuditMaxBytes: c.AuditMaxBytes, QuotaBytes: c.QuotaBytes}
}

func (c *Config) backend() backend.Config {
	return backend.Config{
		Client: c.Etcd,
		Prefix: c.Prefix,
		Roots:  keyring.Roots{Current: c.RootKey, Previous: c.PreviousRootKey},
		Clock:  c.Clock,
		Log:    c.Log,
	}
}

func (c *Config) registry() pluginhost.Config {
	return pluginhost.Config{
		Types:     c.Types,
		OAuthApps: c.OAuthApps,
		Network:   c.Network,
		Outbound:  c.Outbound,
		Clock:     c.Clock,
		Log:       c.Log,
	}
}

func (c *Config) manager(storage services.Election) manager.Config {
	return manager.Config{
		Backend:           storage,
		Types:             append([]plugins.Type{}, c.Types...), // A server may have none.
		OAuthApps:         c.OAuthApps,
		Network:           c.Network,
		Outbound:          c.Outbound,
		OnInventoryChange: c.OnInventoryChange,
		Clock:             c.Clock,
		Log:               c.Log,
	}
}

// Caller is who makes a call.
type Caller struct {
	// Name goes in the audit log.
	Name string
	Role types.Role
	// RemoteAddr is filled in by the gRPC service if it is left empty.
	RemoteAddr string
	// Scope, if set, confines the caller to some plugins.
	Scope *types.Scope
}

// Authenticator says who is behind the context of a gRPC call. An error refuses
// the call, and its text goes to the caller and the audit log.
type Authenticator interface {
	Authenticate(ctx context.Context) (Caller, error)
}

// AuthenticatorFunc is an [Authenticator].
type AuthenticatorFunc func(ctx context.Context) (Caller, error)

// Authenticate calls f.
func (f AuthenticatorFunc) Authenticate(ctx context.Context) (Caller, error) { return f(ctx) }
