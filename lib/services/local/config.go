package local

import (
	"time"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"
	"github.com/tink-crypto/tink-go/v2/tink"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Config holds a backend's dependencies. Etcd, RootKey and Types are required.
type Config struct {
	// Etcd stays the caller's to close. Etcd itself should compact its history.
	Etcd *clientv3.Client
	// Prefix is where the keys go, "/plugsafe/" by default. Nothing else may be
	// stored under it.
	Prefix string
	// RootKey seals the keyset that seals the secrets. It is called at start-up
	// and when the keyset changes, so a remote KMS fits.
	RootKey tink.AEAD
	// PreviousRootKey is set while the root key is being replaced.
	PreviousRootKey tink.AEAD
	// Types are the plugin types that can be stored. A type says which settings
	// are valid, and which of them a credential is bound to.
	Types []plugins.Type

	// AuditMaxAge and AuditMaxBytes bound the audit log. They default to 365 days and 256 MiB.
	AuditMaxAge   time.Duration
	AuditMaxBytes int64
	// QuotaBytes is etcd's quota, for versions before 3.6, which do not report
	// it. It defaults to etcd's default of 2 GiB.
	QuotaBytes int64

	Clock clockwork.Clock
	Log   logrus.FieldLogger
}

// CheckAndSetDefaults validates the configuration.
func (c *Config) CheckAndSetDefaults() error {
	switch {
	case c.Etcd == nil:
		return trace.BadParameter("local.Config needs Etcd")
	case c.RootKey == nil:
		return trace.BadParameter("local.Config needs RootKey")
	case len(c.Types) == 0:
		return trace.BadParameter("local.Config needs Types")
	case c.AuditMaxAge < 0 || c.AuditMaxBytes < 0 || c.QuotaBytes < 0:
		return trace.BadParameter("the bounds on the audit log and the quota must not be negative")
	}
	if err := checkTypeNames(c.Types); err != nil {
		return trace.Wrap(err)
	}
	limits := c.limits().OrDefaults()
	c.AuditMaxAge = limits.AuditMaxAge
	c.AuditMaxBytes = limits.AuditMaxBytes
	c.QuotaBytes = limits.QuotaBytes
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

func checkTypeNames(pluginTypes []plugins.Type) error {
	seen := map[string]bool{}
	for _, t := range pluginTypes {
		if err := types.CheckName("a plugin type's name", t.Name); err != nil {
			return trace.Wrap(err)
		}
		if seen[t.Name] {
			return trace.BadParameter("plugin type %s is in Types twice", t.Name)
		}
		seen[t.Name] = true
	}
	return nil
}
