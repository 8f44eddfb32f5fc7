package local

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/store"
)

// comparer is the [store.Comparer].
type comparer struct{ backend *Backend }

func (c comparer) CompareCredentials(
	ctx context.Context, label, destination string, secrets []types.Credential,
) ([]store.Comparison, error) {
	credentials, err := c.backend.credentialsUnder(ctx, label, nil)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	comparisons := make([]store.Comparison, len(credentials))
	for i, credential := range credentials {
		comparisons[i] = store.Comparison{Metadata: credential.Metadata, Same: make([]bool, len(secrets))}
		comparisons[i].Metadata.Expires = credential.givenExpiry
		stored, err := c.backend.decrypt(ctx, credential, destination)
		if isUnreadableOrGone(err) {
			continue
		}
		if err != nil {
			return nil, trace.Wrap(err)
		}
		for j, secret := range secrets {
			wasMadeForIt := credential.Generated && asksForSuchAKey(secret, stored)
			comparisons[i].Same[j] = wasMadeForIt || lineup.SameSecret(stored, secret)
		}
	}
	return comparisons, nil
}

// asksForSuchAKey lets a file that asks for a key be applied again without making another.
func asksForSuchAKey(offered, stored types.Credential) bool {
	return offered.AsksForKey() && stored.PrivateKey != nil && stored.PrivateKey.ClientID == offered.PrivateKey.ClientID
}
