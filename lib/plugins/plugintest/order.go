package plugintest

import (
	"crypto/rand"
	"strings"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

func newOrder(rotator plugins.Rotator, inUse types.Credential, now, expires time.Time) (plugins.Order, error) {
	order := plugins.Order{Name: "plugsafe-" + strings.ToLower(rand.Text()), Expires: expires}
	if rotator.Model == types.RotationMint || rotator.Model == types.RotationSwap {
		return order, nil
	}
	kind, account, _ := inUse.Parts()
	if kind != types.CredentialPrivateKey {
		order.Credential = types.NewCredential(kind, account, types.NewSecret(rand.Text()+"-a1"))
		return order, nil
	}
	pair, err := keys.Generate(order.Name, now, expires)
	order.Credential.PrivateKey = &types.PrivateKey{
		ClientID: account, Key: types.NewSecret(pair.Key), Certificate: pair.Certificate, KeyID: order.Name,
	}
	return order, err
}
