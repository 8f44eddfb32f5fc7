package okta

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/url"

	"github.com/go-jose/go-jose/v4"
	"github.com/google/uuid"
	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
)

// prover signs the DPoP proofs (RFC 9449) of one session. Its key is never stored,
// so a token is of no use outside this process.
type prover struct {
	key   *ecdsa.PrivateKey
	clock clockwork.Clock
}

type proofClaims struct {
	ID        string `json:"jti"`
	IssuedAt  int64  `json:"iat"`
	Method    string `json:"htm"`
	URL       string `json:"htu"`
	Nonce     string `json:"nonce,omitempty"`
	TokenHash string `json:"ath,omitempty"`
}

func newProver(clock clockwork.Clock) (*prover, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return &prover{key: key, clock: clock}, nil
}

func (p *prover) forLogin(tokenURL, nonce string) (string, error) {
	return p.sign(proofClaims{Method: http.MethodPost, URL: tokenURL, Nonce: nonce})
}

func (p *prover) authorize(req *http.Request, token types.Secret) error {
	withoutQuery := url.URL{Scheme: req.URL.Scheme, Host: req.URL.Host, Path: req.URL.Path, RawPath: req.URL.RawPath}
	hash := sha256.Sum256([]byte(token.Reveal()))
	proof, err := p.sign(proofClaims{
		Method:    req.Method,
		URL:       withoutQuery.String(),
		TokenHash: base64.RawURLEncoding.EncodeToString(hash[:]),
	})
	if err != nil {
		return trace.Wrap(err)
	}
	req.Header.Set("Authorization", "DPoP "+token.Reveal())
	req.Header.Set("DPoP", proof)
	return nil
}

func (p *prover) sign(claims proofClaims) (string, error) {
	claims.ID = uuid.NewString()
	claims.IssuedAt = p.clock.Now().Unix()
	header := &jose.SignerOptions{EmbedJWK: true}
	proof, err := keys.SignJWT(p.key, jose.ES256, header.WithType("dpop+jwt"), claims)
	return proof, trace.Wrap(err)
}
