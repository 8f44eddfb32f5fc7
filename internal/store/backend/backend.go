package backend

import (
	"context"
	"strings"
	"sync/atomic"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/singleflight"

	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// Config holds a backend's dependencies.
type Config struct {
	Client *clientv3.Client
	Prefix string
	Roots  keyring.Roots
	Clock  clockwork.Clock
	Log    logrus.FieldLogger
}

// CheckAndSetDefaults validates the configuration.
func (c *Config) CheckAndSetDefaults() error {
	if c.Client == nil {
		return trace.BadParameter("an etcd client is required")
	}
	if c.Roots.Current == nil {
		return trace.BadParameter("a root key is required")
	}
	c.Prefix = normalPrefix(c.Prefix)
	if c.Clock == nil {
		c.Clock = clockwork.NewRealClock()
	}
	if c.Log == nil {
		c.Log = logrus.New()
	}
	return nil
}

func normalPrefix(prefix string) string {
	if prefix == "" {
		return layout.DefaultPrefix
	}
	return strings.TrimSuffix(prefix, "/") + "/"
}

// Backend is one prefix of an etcd.
type Backend struct {
	*shared
	// fence guards every write of a fenced view, such as the leader's.
	fence []clientv3.Cmp
	queue groupQueue
}

// shared is what a backend and its fenced views have in common.
type shared struct {
	Config
	journal Journal
	keys    atomic.Pointer[loadedKeys]
	era     atomic.Pointer[Era]
	splits  splits

	openingKeys singleflight.Group
}

// New returns a backend that has not called etcd yet. It seals nothing before
// [Backend.LoadKeys], and takes no events before [Backend.SetJournal].
func New(cfg Config) (*Backend, error) {
	if err := cfg.CheckAndSetDefaults(); err != nil {
		return nil, trace.Wrap(err)
	}
	b := &Backend{shared: &shared{Config: cfg}}
	b.era.Store(newEra())
	return b, nil
}

// WhileHolding returns a view whose writes are stale once key does not hold value.
func (b *Backend) WhileHolding(key, value string) *Backend {
	return b.fencedBy(clientv3.Compare(clientv3.Value(b.Prefix+key), "=", value))
}

// Unfenced returns a view whose writes have no guards but their own.
func (b *Backend) Unfenced() *Backend { return b.fencedBy() }

func (b *Backend) fencedBy(guards ...clientv3.Cmp) *Backend {
	return &Backend{shared: b.shared, fence: guards}
}

// IsEmpty reports whether etcd has nothing under prefix.
func IsEmpty(ctx context.Context, client *clientv3.Client, prefix string) (bool, error) {
	count := clientv3.OpGet(normalPrefix(prefix), clientv3.WithPrefix(), clientv3.WithCountOnly())
	reply, err := call(ctx, client, count)
	if err != nil {
		return false, trace.Wrap(err)
	}
	return reply.Get().Count == 0, nil
}
