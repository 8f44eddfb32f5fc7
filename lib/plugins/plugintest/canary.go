package plugintest

import (
	"crypto/rand"
	"strings"
	"sync"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
)

// strangersKey is made once, as that is slow. It is valid whatever a stand-in's clock says.
var strangersKey = sync.OnceValues(func() (keys.Pair, error) {
	return keys.Generate("plugintest", time.Unix(0, 0), time.Now().AddDate(100, 0, 0))
})

// withCanary returns the configured credential with a secret that no vendor knows.
func (c Config) withCanary() (types.Credential, error) {
	if c.Credential.PrivateKey == nil {
		kind, id, _ := c.Credential.Parts()
		return types.NewCredential(kind, id, types.NewSecret(rand.Text())), nil
	}
	pair, err := strangersKey()
	key := *c.Credential.PrivateKey
	key.Key = types.NewSecret(pair.Key)
	key.Certificate = pair.Certificate
	return types.Credential{PrivateKey: &key}, err
}

// telltale returns the text to search for: the secret, or one line of a key. The
// first lines of a key are public, so it is one from the middle.
func telltale(credential types.Credential) string {
	_, _, secret := credential.Parts()
	lines := strings.Split(secret.Reveal(), "\n")
	return lines[len(lines)/2]
}

// betrays reports whether text holds either end of a secret.
func betrays(text, secret string) bool {
	n := min(8, len(secret))
	return n > 0 && (strings.Contains(text, secret[:n]) || strings.Contains(text, secret[len(secret)-n:]))
}
