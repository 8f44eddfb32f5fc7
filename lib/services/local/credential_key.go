package local

import (
	"cmp"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
)

// generatedKeyLifetime is that of the certificate of a key that a person registers.
const generatedKeyLifetime = 365 * 24 * time.Hour

// generateKey makes the key that wanted asks for, and notes that in the record.
func (r *credentialRecord) generateKey(wanted types.PrivateKey) (types.Credential, error) {
	r.Generated = true
	r.Ends = r.Created.Add(generatedKeyLifetime).Truncate(time.Second)
	pair, err := keys.Generate("Plugsafe", r.Created, r.Ends)
	if err != nil {
		return types.Credential{}, trace.Wrap(err)
	}
	return types.Credential{PrivateKey: &types.PrivateKey{
		ClientID:    wanted.ClientID,
		Key:         types.NewSecret(pair.Key),
		Certificate: pair.Certificate,
		KeyID:       cmp.Or(wanted.KeyID, "plugsafe-"+newRevision()),
	}}, nil
}

// publicHalf is nil for a credential of another kind.
func publicHalf(credential types.Credential) (*types.PublicKey, error) {
	key := credential.PrivateKey
	if key == nil {
		return nil, nil
	}
	fingerprint, jwk, err := keys.Describe(key.Key.Reveal(), key.KeyID)
	return &types.PublicKey{Fingerprint: fingerprint, JWK: jwk, Certificate: key.Certificate}, trace.Wrap(err)
}
