package local

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"sync/atomic"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
)

// DefaultPrefix is where keys go unless told otherwise.
const DefaultPrefix = "/plugsafe/"

// Config holds a store's dependencies.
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
		return DefaultPrefix
	}
	return strings.TrimSuffix(prefix, "/") + "/"
}

// Store is Plugsafe's state under one prefix of an etcd.
type Store struct {
	*shared
	// fence guards every write of the view that [Store.Lead] hands to the leader.
	fence []clientv3.Cmp
	queue groupQueue
}

// shared is what a store and its fenced views have in common.
type shared struct {
	Config
	keys   atomic.Pointer[loadedKeys]
	audit  auditState
	splits splits
	feed   feed
}

func newStore(cfg Config) (*Store, error) {
	if err := cfg.CheckAndSetDefaults(); err != nil {
		return nil, trace.Wrap(err)
	}
	return &Store{shared: &shared{Config: cfg, audit: auditState{nudge: make(chan struct{}, 1)}}}, nil
}

// Open opens the store, and sets it up if nothing is under the prefix. Of
// servers that do so at one moment, one wins and the others adopt its keys.
func Open(ctx context.Context, cfg Config) (*Store, error) {
	s, err := newStore(cfg)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	exists, err := s.checkFormat(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if !exists {
		if err := s.initialize(ctx); err != nil && !errors.Is(err, ErrStale) {
			return nil, trace.Wrap(err)
		}
		if exists, err = s.checkFormat(ctx); err != nil {
			return nil, trace.Wrap(err)
		}
	}
	if !exists {
		return nil, trace.BadParameter("etcd has keys under %s that are not a Plugsafe store; choose another prefix", s.Prefix)
	}
	if err := s.loadSecrets(ctx); err != nil {
		return nil, trace.Wrap(err)
	}
	return s, trace.Wrap(s.adoptRootKey(ctx))
}

// IsEmpty reports whether etcd has nothing under prefix.
func IsEmpty(ctx context.Context, client *clientv3.Client, prefix string) (bool, error) {
	s := &Store{shared: &shared{Config: Config{Client: client, Prefix: normalPrefix(prefix)}}}
	reply, err := s.do(ctx, clientv3.OpGet(s.Prefix, clientv3.WithPrefix(), clientv3.WithCountOnly()))
	return err == nil && reply.Get().Count == 0, trace.Wrap(err)
}

// Ping reports whether etcd answers and still holds this store.
func (s *Store) Ping(ctx context.Context) error {
	exists, err := s.checkFormat(ctx)
	if err == nil && !exists {
		return trace.NotFound("the store under %s is gone", s.Prefix)
	}
	return trace.Wrap(err)
}

func (s *Store) checkFormat(ctx context.Context) (exists bool, err error) {
	found, _, err := s.getAll(ctx, s.opGet(formatKey), s.opGet(restoringKey))
	switch {
	case err != nil:
		return false, trace.Wrap(err)
	case len(found[1]) > 0:
		return false, trace.BadParameter("the store holds a restore that has not finished; run the restore again")
	case len(found[0]) == 0:
		return false, nil
	case string(found[0][0].Value) != formatVersion:
		return false, trace.BadParameter("the store has format %q, and this version reads format %s; use a newer version",
			found[0][0].Value, formatVersion)
	}
	return true, nil
}

func (s *Store) initialize(ctx context.Context) error {
	ring, err := keyring.Generate(s.Roots, s.Clock.Now())
	if err != nil {
		return trace.Wrap(err)
	}
	ca, err := pki.GenerateCA(s.Clock.Now())
	if err != nil {
		return trace.Wrap(err)
	}
	auditSecret := make([]byte, 32)
	rand.Read(auditSecret)

	t := s.begin()
	t.guards = append(t.guards, s.isEmpty())
	t.put(formatKey, formatVersion)
	t.put(keyringKey, encode(ring.Stored()))
	t.put(auditHeadKey, encode(auditHead{}))
	t.put(auditFloorKey, ordinal(0))
	for key, plain := range map[string][]byte{caKey: ca, auditSecretKey: auditSecret} {
		box, err := seal(ring, key, "", plain)
		if err != nil {
			return trace.Wrap(err)
		}
		t.put(key, encode(secretRecord{Sealed: box}))
	}
	return trace.Wrap(t.commit(ctx, Trail{}))
}

func (s *Store) isEmpty() clientv3.Cmp {
	return clientv3.Compare(clientv3.CreateRevision(s.Prefix), "=", 0).WithPrefix()
}

func (s *Store) loadSecrets(ctx context.Context) (err error) {
	if _, err := s.refreshKeys(ctx); err != nil {
		return trace.Wrap(err)
	}
	if s.audit.secret, err = s.readSealed(ctx, auditSecretKey, ""); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(s.refreshAuditPosition(ctx))
}

// CA returns the certificate authority of this store.
func (s *Store) CA(ctx context.Context) (*pki.CA, error) {
	bundle, err := s.readSealed(ctx, caKey, "")
	if err != nil {
		return nil, trace.Wrap(err)
	}
	ca, err := pki.ParseCA(bundle)
	return ca, trace.Wrap(err)
}
