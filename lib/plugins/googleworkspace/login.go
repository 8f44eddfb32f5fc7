package googleworkspace

import (
	"context"
	"crypto/rsa"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	scopePrefix = "https://www.googleapis.com/auth/"
	// An assertion is dated back, for a clock that is ahead of Google's.
	assertionBackdating = 30 * time.Second
	assertionLifetime   = time.Hour
)

// googleKeyID tells an ID that Google assigned from a name that Plugsafe or a person chose.
var googleKeyID = regexp.MustCompile(`^[0-9a-f]{40}$`)

// grant is what a login asks for.
type grant struct {
	Scope string `json:"scope"`
	// Subject is the user to act as. Without one, the service account acts as itself.
	Subject string `json:"sub,omitempty"`
}

type claims struct {
	grant
	Issuer   string `json:"iss"`
	Audience string `json:"aud"`
	IssuedAt int64  `json:"iat"`
	Expires  int64  `json:"exp"`
}

func newAPI(env *plugins.Env, g grant, forbiddenHint string) *plugins.API {
	logins := map[types.CredentialKind]plugins.LoginFunc{types.CredentialPrivateKey: g.login}
	return &plugins.API{
		Env: env, Vendor: "Google",
		Auth:          &plugins.Auth{Login: logins},
		RejectedHint:  rejectedHint,
		ForbiddenHint: forbiddenHint,
		Classify:      explainAPIError,
	}
}

func (g grant) login(ctx context.Context, api *plugins.API, credential types.Credential) (plugins.Session, error) {
	tokenURL := api.Env.Settings["login_endpoint"] + "/token"
	assertion, err := g.sign(credential.PrivateKey, tokenURL, api.Env.Clock.Now())
	if err != nil {
		return plugins.Session{}, trace.Wrap(err)
	}
	type token struct {
		AccessToken string `json:"access_token"`
		ExpiresIn   int    `json:"expires_in"`
	}
	api.Classify = explainLoginError
	granted, err := plugins.PostForm[token](ctx, api, tokenURL, url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:jwt-bearer"},
		"assertion":  {assertion},
	})
	lifetime := time.Duration(granted.ExpiresIn) * time.Second
	return plugins.Session{Token: types.NewSecret(granted.AccessToken), Lifetime: lifetime}, trace.Wrap(err)
}

func (g grant) sign(key *types.PrivateKey, audience string, now time.Time) (string, error) {
	signer, err := keys.Signer(key.Key.Reveal())
	if _, isRSA := signer.(*rsa.PrivateKey); err != nil || !isRSA {
		return "", unusable("Google takes only an RSA key.")
	}
	if !strings.Contains(key.ClientID, "@") {
		return "", unusable("Google needs the service account's email address as the client ID.")
	}
	header := new(jose.SignerOptions).WithType("JWT")
	if googleKeyID.MatchString(key.KeyID) { // Without it, Google tries each of the account's keys.
		header = header.WithHeader("kid", key.KeyID)
	}
	issued := now.Add(-assertionBackdating)
	return keys.SignJWT(signer, jose.RS256, header, claims{
		grant:    g,
		Issuer:   key.ClientID,
		Audience: audience,
		IssuedAt: issued.Unix(),
		Expires:  issued.Add(assertionLifetime).Unix(),
	})
}

func unusable(message string) *types.VendorError {
	return &types.VendorError{
		Reason:  types.VendorRejected,
		Message: message,
		Hint:    "Use the key file that Google made for the service account, whole.",
	}
}
