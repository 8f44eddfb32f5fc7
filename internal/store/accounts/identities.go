package accounts

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// Identities records the client certificates that were issued. No other is accepted.
type Identities struct{ backend *backend.Backend }

// NewIdentities returns the identities of a store.
func NewIdentities(b *backend.Backend) *Identities { return &Identities{backend: b} }

type identityRecord struct {
	Role    string       `json:"role"`
	Issued  time.Time    `json:"issued"`
	Expires time.Time    `json:"expires"`
	Scope   *types.Scope `json:"scope,omitempty"`
	// CA is the ID of its issuer. Only a store's first CA has records without.
	CA string `json:"ca,omitempty"`
	// Format 1 knows only Revoked. Format 2 sets that in every record, and overrules
	// it with Accepted, so that a server of format 1 which still runs turns every caller away.
	Revoked  bool `json:"revoked,omitempty"`
	Accepted bool `json:"accepted,omitempty"`
}

func identitiesOf(name string) string { return layout.Identities + name + "/" }

func identityKey(identity types.Identity) string {
	return identitiesOf(identity.Name) + identity.Serial
}

func encodeIdentity(identity types.Identity, ca string) string {
	return backend.Encode(identityRecord{
		Role:     string(identity.Role),
		Issued:   identity.Issued,
		Expires:  identity.Expires,
		Scope:    identity.Scope,
		CA:       ca,
		Revoked:  true,
		Accepted: !identity.Revoked,
	})
}

// decodeIdentity takes a damaged record for a revoked one.
func decodeIdentity(record backend.Record) types.Identity {
	stored, ok := backend.Decode[identityRecord](record)
	name, serial, _ := strings.Cut(record.Name(layout.Identities), "/")
	return types.Identity{
		Name:    name,
		Serial:  serial,
		Role:    types.Role(stored.Role),
		Issued:  stored.Issued,
		Expires: stored.Expires,
		Scope:   stored.Scope,
		Revoked: !ok || (stored.Revoked && !stored.Accepted),
	}
}

func issuerOf(record backend.Record) string {
	stored, _ := backend.Decode[identityRecord](record)
	return stored.CA
}

// Create records a certificate that the current CA has issued. It is stale if that has been replaced.
func (i *Identities) Create(ctx context.Context, identity types.Identity, by *Trust, trail backend.Trail) error {
	t := i.backend.Begin()
	by.guard(t)
	t.Put(identityKey(identity), encodeIdentity(identity, by.Current.ID()))
	return trace.Wrap(t.Commit(ctx, trail))
}

// Acceptance is what lets a certificate act until it is revoked, and within what.
type Acceptance struct {
	Warrant backend.Warrant
	Scope   *types.Scope
}

// Accept denies access to a certificate that is revoked, or not recorded.
func (i *Identities) Accept(ctx context.Context, identity types.Identity) (Acceptance, error) {
	record, err := i.backend.Get(ctx, identityKey(identity))
	if err != nil {
		return Acceptance{}, trace.Wrap(err)
	}
	refusal := fmt.Sprintf("identity %q was revoked", identity.Name)
	if !record.Exists() {
		return Acceptance{}, trace.AccessDenied("%s, or the store has lost its record", refusal)
	}
	stored := decodeIdentity(record)
	if stored.Revoked {
		return Acceptance{}, trace.AccessDenied("%s", refusal)
	}
	warrant := backend.Warrant{Key: record.Key, Value: string(record.Value), Refusal: refusal}
	return Acceptance{Warrant: warrant, Scope: stored.Scope}, nil
}

// List returns a page of identities.
func (i *Identities) List(ctx context.Context, page types.Page) ([]types.Identity, string, error) {
	return backend.ListOf(layout.Identities, decodeIdentity).Page(ctx, i.backend, page)
}

// Each visits every identity, with the ID of the CA that issued it.
func (i *Identities) Each(ctx context.Context, visit func(identity types.Identity, ca string)) error {
	return trace.Wrap(i.backend.Scan(ctx, backend.Within(layout.Identities), func(record backend.Record) error {
		visit(decodeIdentity(record), issuerOf(record))
		return nil
	}))
}

// Revoke revokes the certificates issued under name. Each transaction that
// revokes some carries a trail.
func (i *Identities) Revoke(ctx context.Context, name string, trail func() backend.Trail) error {
	return i.revokeIf(ctx, name, func(backend.Record) bool { return true }, trail)
}

// RevokeOld is [Identities.Revoke] for those that the CA with the given ID has not issued.
func (i *Identities) RevokeOld(ctx context.Context, name, currentCA string, trail func() backend.Trail) error {
	return i.revokeIf(ctx, name, func(record backend.Record) bool { return issuerOf(record) != currentCA }, trail)
}

func (i *Identities) revokeIf(
	ctx context.Context, name string, isMeant func(backend.Record) bool, trail func() backend.Trail,
) error {
	return backend.Retry(ctx, func() error {
		found := false
		for records, err := range i.backend.Chunks(ctx, backend.Within(identitiesOf(name)), backend.MaxOps) {
			if err != nil {
				return trace.Wrap(err)
			}
			found = true
			t := i.backend.Begin()
			for _, record := range records {
				if isMeant(record) {
					revoke(t, record)
				}
			}
			if !t.HasWrites() {
				continue
			}
			if err := t.Commit(ctx, trail()); err != nil {
				return trace.Wrap(err)
			}
		}
		if !found {
			return trace.NotFound("identity %q does not exist", name)
		}
		return nil
	})
}

func revoke(t *backend.Txn, record backend.Record) {
	identity := decodeIdentity(record)
	if identity.Revoked {
		return
	}
	identity.Revoked = true
	t.IfUnchanged(record.Key, record.Modified)
	t.Put(record.Key, encodeIdentity(identity, issuerOf(record)))
}

// ShutOutFormat1 rewrites the records that a server of that format would accept.
func (i *Identities) ShutOutFormat1(ctx context.Context) error {
	return backend.Retry(ctx, func() error {
		for records, err := range i.backend.Chunks(ctx, backend.Within(layout.Identities), backend.MaxOps) {
			if err != nil {
				return trace.Wrap(err)
			}
			t := i.backend.Begin()
			for _, record := range records {
				if stored, ok := backend.Decode[identityRecord](record); ok && !stored.Revoked {
					t.IfUnchanged(record.Key, record.Modified)
					t.Put(record.Key, encodeIdentity(decodeIdentity(record), stored.CA))
				}
			}
			if err := t.Commit(ctx, backend.Trail{}); err != nil {
				return trace.Wrap(err)
			}
		}
		return nil
	})
}
