package accounts

import (
	"bytes"
	"context"
	"crypto/x509"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

// Authorities holds the store's CA, and during a rotation the one before it. A rotation
// begins in one transaction and ends in one, so no crash leaves anything in between.
type Authorities struct{ backend *backend.Backend }

// NewAuthorities returns those of a store.
func NewAuthorities(b *backend.Backend) *Authorities { return &Authorities{backend: b} }

// Trust is the CAs as of one read.
type Trust struct {
	// Current issues all identities and logins.
	Current *pki.CA
	// Old is nil unless a rotation is under way.
	Old *pki.CA

	current, old backend.Record
}

// Anchors reports whether one of the CAs has signed the first certificate of a verified chain.
func (t *Trust) Anchors(chain []*x509.Certificate) bool {
	return t.Current.Anchors(chain) || (t.Old != nil && t.Old.Anchors(chain))
}

// AddTo adds the CAs to pool, and returns it.
func (t *Trust) AddTo(pool *x509.CertPool) *x509.CertPool {
	t.Current.AddTo(pool)
	if t.Old != nil {
		t.Old.AddTo(pool)
	}
	return pool
}

// guard makes txn stale if a rotation has begun or ended since the read.
func (t *Trust) guard(txn *backend.Txn) {
	txn.IfUnchanged(layout.CA, t.current.Modified)
	txn.IfUnchanged(layout.OldCA, t.old.Modified)
}

// Read returns known, which may be nil, if nothing has changed since that was read.
func (a *Authorities) Read(ctx context.Context, known *Trust) (*Trust, error) {
	return backend.RetryValue(ctx, func() (*Trust, error) {
		found, err := a.backend.GetMany(ctx, layout.CA, layout.OldCA)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		trust := &Trust{current: found[0], old: found[1]}
		if known != nil && isSame(known.current, trust.current) && isSame(known.old, trust.old) {
			return known, nil
		}
		if trust.Current, err = a.open(ctx, trust.current); err != nil {
			return nil, trace.Wrap(err)
		}
		if trust.old.Exists() {
			trust.Old, err = a.open(ctx, trust.old)
		}
		if trace.IsNotFound(err) {
			return nil, services.ErrStale // The rotation has just ended.
		}
		return trust, trace.Wrap(err)
	})
}

// isSame compares the values too, as a restore of etcd uses revisions again.
func isSame(a, b backend.Record) bool {
	return a.Modified == b.Modified && bytes.Equal(a.Value, b.Value)
}

func (a *Authorities) open(ctx context.Context, record backend.Record) (*pki.CA, error) {
	bundle, err := a.backend.UnsealRecord(ctx, record, "")
	if err != nil {
		return nil, trace.Wrap(err)
	}
	ca, err := pki.ParseCA(bundle)
	return ca, trace.Wrap(err)
}

// BeginRotation makes next, which is in PEM, the current CA. It is stale if trust is.
func (a *Authorities) BeginRotation(ctx context.Context, trust *Trust, next []byte, trail backend.Trail) error {
	outgoing, err := a.backend.UnsealRecord(ctx, trust.current, "")
	if err != nil {
		return trace.Wrap(err)
	}
	t := a.backend.Begin()
	trust.guard(t)
	if err := t.PutSealed(layout.OldCA, "", outgoing); err != nil {
		return trace.Wrap(err)
	}
	if err := t.PutSealed(layout.CA, "", next); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(t.Commit(ctx, trail))
}

// EndRotation deletes the old CA. It is stale if trust is.
func (a *Authorities) EndRotation(ctx context.Context, trust *Trust, trail backend.Trail) error {
	t := a.backend.Begin()
	trust.guard(t)
	t.Delete(layout.OldCA)
	t.DeleteAll(backend.Within(layout.CAMoves))
	return trace.Wrap(t.Commit(ctx, trail))
}
