// Package store does what concerns a store as a whole: it sets one up, opens it,
// keeps it tidy, backs it up and restores it. Its parts are the packages below
// it, and lib/services/local for plugins and credentials.
package store

import (
	"context"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"sync/atomic"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/audit"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

const auditSecretBytes = 32

// Store is an open store.
type Store struct {
	Backend *backend.Backend
	Audit   *audit.Log
	Limits  Limits

	// firstEra is the one in which it was opened.
	firstEra *backend.Era
	// markedEra is the last whose beginning the [Store.Timeline] shows.
	markedEra     atomic.Pointer[backend.Era]
	inventoryRoom inventoryRoom
}

// Open opens the store, and sets it up if nothing is under the prefix. Of
// servers that do so at one moment, one wins and the others adopt its keys.
func Open(ctx context.Context, cfg backend.Config) (*Store, error) {
	b, err := backend.New(cfg)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if err := ensureSetUp(ctx, b); err != nil {
		return nil, trace.Wrap(err)
	}
	s, err := load(ctx, b)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if err := b.AdoptRootKey(ctx); err != nil {
		return nil, trace.Wrap(err)
	}
	if err := s.migrate(ctx); err != nil {
		return nil, trace.Wrap(err)
	}
	return s, nil
}

func load(ctx context.Context, b *backend.Backend) (*Store, error) {
	if err := b.LoadKeys(ctx); err != nil {
		return nil, trace.Wrap(err)
	}
	log, err := audit.Open(ctx, b)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	s := &Store{Backend: b, Audit: log, Limits: Limits{}.OrDefaults(), firstEra: b.Era()}
	s.markedEra.Store(s.firstEra)
	return s, nil
}

func ensureSetUp(ctx context.Context, b *backend.Backend) error {
	exists, err := checkFormat(ctx, b)
	if err != nil || exists {
		return trace.Wrap(err)
	}
	err = setUp(ctx, b)
	if !errors.Is(err, services.ErrStale) {
		return trace.Wrap(err)
	}
	// The prefix is not empty: another server was faster, or the keys are someone else's.
	exists, err = checkFormat(ctx, b)
	if err != nil || exists {
		return trace.Wrap(err)
	}
	return trace.BadParameter(
		"etcd has keys under %s that are not a Plugsafe store; choose another prefix", b.Prefix)
}

func setUp(ctx context.Context, b *backend.Backend) error {
	ca, err := pki.GenerateCA(b.Clock.Now())
	if err != nil {
		return trace.Wrap(err)
	}
	auditSecret := make([]byte, auditSecretBytes)
	rand.Read(auditSecret)

	t := b.Begin()
	t.IfEmpty()
	t.Put(layout.Format, layout.Version)
	audit.PutEmpty(t)
	secrets := map[string][]byte{layout.CA: ca, layout.AuditSecret: auditSecret}
	if err := t.PutFirstKeyring(secrets); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(t.Commit(ctx, backend.Trail{}))
}

// Ping reports whether etcd answers and still holds this store.
func (s *Store) Ping(ctx context.Context) error {
	exists, err := checkFormat(ctx, s.Backend)
	if err != nil {
		return trace.Wrap(err)
	}
	if !exists {
		return trace.NotFound("the store under %s is gone", s.Backend.Prefix)
	}
	return nil
}

// SignInKey returns the key of challenges and throttles. It is derived from the audit
// log's secret, which every store has had from its start.
func (s *Store) SignInKey(ctx context.Context) (accounts.SignInKey, error) {
	secret, err := s.Backend.GetSealed(ctx, layout.AuditSecret, "")
	if err != nil {
		return nil, trace.Wrap(err)
	}
	key, err := hkdf.Key(sha256.New, secret, nil, "plugsafe sign-in", sha256.Size)
	return key, trace.Wrap(err)
}
