package pluginhost

import (
	"crypto/rand"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// passwordEnding adds what the capitals before it lack for a vendor's password policy.
const passwordEnding = "-pSf47"

// NewOrder returns the order for the successor of current. In the models in which
// Plugsafe chooses the secret, it makes that.
func NewOrder(
	rotator plugins.Rotator, current types.Credential, name string, now time.Time, lifetime time.Duration,
) (plugins.Order, error) {
	if rotator.MaxLifetime > 0 {
		lifetime = min(lifetime, rotator.MaxLifetime)
	}
	order := plugins.Order{Name: name, Expires: now.Add(lifetime).UTC().Truncate(time.Second)}
	if rotator.Model == types.RotationMint || rotator.Model == types.RotationSwap {
		return order, nil
	}
	kind, account, _ := current.Parts()
	if kind != types.CredentialPrivateKey {
		order.Credential = types.NewCredential(kind, account, types.NewSecret(rand.Text()+passwordEnding))
		return order, nil
	}
	pair, err := keys.Generate(name, now, order.Expires)
	if err != nil {
		return plugins.Order{}, trace.Wrap(err)
	}
	order.Credential.PrivateKey = &types.PrivateKey{
		ClientID:    account,
		Key:         types.NewSecret(pair.Key),
		Certificate: pair.Certificate,
		KeyID:       name,
	}
	return order, nil
}
