package standin

import (
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

const (
	oktaTokenLifetime = time.Hour
	oktaNonceLifetime = 3 * 24 * time.Hour
)

var oktaAlgorithms = []jose.SignatureAlgorithm{jose.RS256, jose.ES256, jose.ES384, jose.ES512}

// oktaToken is what an access token has beside its session.
type oktaToken struct {
	// key is Okta's ID of the key that logged in.
	key    string
	scopes []string
	// boundTo is the thumbprint of its DPoP key, if it has one.
	boundTo string
}

type dpopProof struct {
	ID        string `json:"jti"`
	IssuedAt  int64  `json:"iat"`
	Method    string `json:"htm"`
	URL       string `json:"htu"`
	Nonce     string `json:"nonce"`
	TokenHash string `json:"ath"`

	thumbprint string
}

// grantToken spends the assertion first, so that the answer to a nonce needs a new one.
func (o *Okta) grantToken(w http.ResponseWriter, r *http.Request) {
	refuse := func(status int, code string) {
		reply(w, status, object{"error": code, "error_description": "Refused: " + r.PostFormValue("client_assertion")})
	}
	key := o.keyThatSigned(r)
	proof, isProven := o.proofOf(r)
	isProofUnwanted := !o.DPoP && o.RefusesNeedlessProof && r.Header.Get("DPoP") != ""
	asked := strings.Fields(r.PostFormValue("scope"))
	scopes := slices.DeleteFunc(slices.Clone(asked), func(s string) bool { return !slices.Contains(o.Scopes, s) })
	switch {
	case r.PostFormValue("grant_type") != "client_credentials":
		refuse(http.StatusBadRequest, "unsupported_grant_type")
	case key == nil:
		refuse(http.StatusUnauthorized, "invalid_client")
	case o.DPoP && !isProven, isProofUnwanted:
		refuse(http.StatusBadRequest, "invalid_dpop_proof")
	case o.DPoP && !o.clock.Now().Before(o.nonces[proof.Nonce]):
		nonce := rand.Text()
		o.nonces[nonce] = o.clock.Now().Add(oktaNonceLifetime)
		w.Header().Set("DPoP-Nonce", nonce)
		refuse(http.StatusBadRequest, "use_dpop_nonce")
	case len(scopes) == 0:
		refuse(http.StatusBadRequest, "consent_required")
	case len(scopes) < len(asked) && o.RefusesUngrantedScope:
		refuse(http.StatusBadRequest, "invalid_scope")
	case o.DPoP:
		o.issueToken(w, "DPoP", oktaToken{key: key.ID, scopes: scopes, boundTo: proof.thumbprint})
	default:
		o.issueToken(w, "Bearer", oktaToken{key: key.ID, scopes: scopes})
	}
}

func (o *Okta) issueToken(w http.ResponseWriter, scheme string, token oktaToken) {
	text := o.startSession("", token.key, oktaTokenLifetime)
	o.tokens[text] = token
	reply(w, http.StatusOK, object{
		"token_type":   scheme,
		"access_token": text,
		"expires_in":   oktaTokenLifetime.Seconds(),
		"scope":        strings.Join(token.scopes, " "),
	})
}

// keyThatSigned is nil unless the assertion is good. Only an app with one key may leave out the kid.
func (o *Okta) keyThatSigned(r *http.Request) *oktaEntry {
	assertion, err := jwt.ParseSigned(r.PostFormValue("client_assertion"), oktaAlgorithms)
	if err != nil {
		return nil
	}
	kid, held := assertion.Headers[0].KeyID, o.entries()
	for _, key := range held {
		isNamed := key.KeyID == kid || (kid == "" && len(held) == 1)
		isUsable := isNamed && o.try(o.ID, key.ID) != unknown && !key.Inactive && o.hasSpread(key.made)
		if isUsable && o.acceptsAssertion(r, assertion, key.jwk.Key, time.Hour, o.spent) {
			return key
		}
	}
	return nil
}

// proofOf verifies the DPoP header, and that it was made for this request alone.
func (o *Okta) proofOf(r *http.Request) (proof dpopProof, isValid bool) {
	signed, err := jwt.ParseSigned(r.Header.Get("DPoP"), oktaAlgorithms)
	if err != nil {
		return dpopProof{}, false
	}
	header := signed.Headers[0]
	key := header.JSONWebKey
	if key == nil || header.ExtraHeaders[jose.HeaderType] != "dpop+jwt" || signed.Claims(key, &proof) != nil {
		return dpopProof{}, false
	}
	thumbprint, err := key.Thumbprint(crypto.SHA256)
	proof.thumbprint = string(thumbprint)
	isForThis := proof.Method == r.Method && proof.URL == calledURL(r)
	isRecent := o.clock.Since(time.Unix(proof.IssuedAt, 0)).Abs() <= assertionSkew
	return proof, err == nil && isForThis && isRecent && o.spent.spend(proof.ID)
}

// tokenOf judges an access token, and the proof that a bound one needs.
func (o *Okta) tokenOf(r *http.Request) (_ oktaToken, isValid bool) {
	scheme, text, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	token := o.tokens[text]
	if !o.clock.Now().Before(o.sessions[text].expires) {
		return oktaToken{}, false
	}
	if token.boundTo == "" {
		return token, scheme == "Bearer" && !o.DPoP
	}
	proof, isProven := o.proofOf(r)
	hash := sha256.Sum256([]byte(text))
	isForToken := proof.thumbprint == token.boundTo && proof.TokenHash == base64.RawURLEncoding.EncodeToString(hash[:])
	return token, scheme == "DPoP" && isProven && isForToken
}
