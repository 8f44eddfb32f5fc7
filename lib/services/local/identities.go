package local

import (
	"context"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

type identityRecord struct {
	Role    string    `json:"role"`
	Issued  time.Time `json:"issued"`
	Expires time.Time `json:"expires"`
	Revoked bool      `json:"revoked,omitempty"`
}

func identityKey(identity types.Identity) string {
	return identitiesDir + identity.Name + "/" + identity.Serial
}

func encodeIdentity(identity types.Identity) string {
	return encode(identityRecord{Role: string(identity.Role), Issued: identity.Issued, Expires: identity.Expires, Revoked: identity.Revoked})
}

// decodeIdentity takes a damaged record for a revoked one.
func (s *Store) decodeIdentity(kv keyValue) types.Identity {
	r, ok := decode[identityRecord](kv)
	name, serial, _ := strings.Cut(s.rel(kv, identitiesDir), "/")
	return types.Identity{Name: name, Serial: serial, Role: types.Role(r.Role), Issued: r.Issued, Expires: r.Expires, Revoked: r.Revoked || !ok}
}

// CreateIdentity records an issued certificate. No other is accepted.
func (s *Store) CreateIdentity(ctx context.Context, identity types.Identity, trail Trail) error {
	t := s.begin()
	t.put(identityKey(identity), encodeIdentity(identity))
	return trace.Wrap(t.commit(ctx, trail))
}

// IdentityAccepted reports whether a certificate is recorded and not revoked.
func (s *Store) IdentityAccepted(ctx context.Context, identity types.Identity) (bool, error) {
	kv, err := s.get(ctx, identityKey(identity))
	return kv != nil && !s.decodeIdentity(kv).Revoked, trace.Wrap(err)
}

// ListIdentities returns a page of identities.
func (s *Store) ListIdentities(ctx context.Context, page types.Page) ([]types.Identity, string, error) {
	return listPage(ctx, s, identitiesDir, page, false, each(s.decodeIdentity))
}

// RevokeIdentity revokes the certificates issued under name. Each transaction
// that revokes some carries a trail.
func (s *Store) RevokeIdentity(ctx context.Context, name string, trail func() Trail) error {
	return retryStale(ctx, func() error {
		found := false
		for kvs, err := range s.chunks(ctx, within(identitiesDir+name+"/"), maxBatchOps) {
			if err != nil {
				return trace.Wrap(err)
			}
			found = true
			t := s.begin()
			for _, kv := range kvs {
				if identity := s.decodeIdentity(kv); !identity.Revoked {
					identity.Revoked = true
					t.ifUnchanged(identityKey(identity), kv.ModRevision)
					t.put(identityKey(identity), encodeIdentity(identity))
				}
			}
			if len(t.ops) == 0 {
				continue
			}
			if err := t.commit(ctx, trail()); err != nil {
				return trace.Wrap(err)
			}
		}
		if !found {
			return trace.NotFound("identity %q does not exist", name)
		}
		return nil
	})
}
