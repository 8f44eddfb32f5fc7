// Package clientjwt sends OAuth's client credentials grant for a client that signs
// a JWT in place of showing a secret (RFC 7523, section 2.2).
package clientjwt

import (
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/google/uuid"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	assertionType     = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
	assertionLifetime = 5 * time.Minute
	// assumedLifetime is that of a token whose reply does not say.
	assumedLifetime = 5 * time.Minute
)

// Grant is a request for a token.
type Grant struct {
	TokenURL, ClientID, Scope string

	Key       crypto.Signer
	Algorithm jose.SignatureAlgorithm
	// Options hold the header by which the vendor finds the public key.
	Options *jose.SignerOptions
}

// Token is what the vendor granted.
type Token struct {
	plugins.Session
	Type, Scope string
}

// Refusal is the failure of a grant, with the OAuth error code if the reply had one.
type Refusal struct {
	// Code and Header are the vendor's text, and not to be shown.
	Code   string
	Header http.Header

	failure *types.VendorError
}

func (r *Refusal) Error() string { return r.failure.Error() }

// Unwrap returns the failure, which is safe to show.
func (r *Refusal) Unwrap() error { return r.failure }

type tokenReply struct {
	AccessToken string `json:"access_token"`
	TokenType   string `json:"token_type"`
	Scope       string `json:"scope"`
	ExpiresIn   int32  `json:"expires_in"`
	Error       string `json:"error"`
}

// Send asks once, with a new assertion. api is the one that a [plugins.LoginFunc] gets.
func (g Grant) Send(ctx context.Context, api plugins.API) (Token, error) {
	form, err := g.form(api.Env.Clock.Now())
	if err != nil {
		return Token{}, trace.Wrap(err)
	}
	// An assertion is good for one request. The call that needs the token waits out
	// a rate limit, and then logs in anew.
	env := *api.Env
	env.Running = false
	api.Env = &env

	var refusal Refusal
	classify := api.Classify
	api.Classify = func(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
		var refused tokenReply
		_ = json.Unmarshal(body, &refused) // Any other body has no code.
		refusal = Refusal{Code: refused.Error, Header: reply.Header}
		if classify == nil {
			return verdict
		}
		return classify(reply, body, verdict)
	}
	reply, err := plugins.PostForm[tokenReply](ctx, &api, g.TokenURL, form)
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		refusal.failure = explain(&api, refusal.Code, failure)
		return Token{}, &refusal
	}
	if err != nil {
		return Token{}, trace.Wrap(err)
	}
	if reply.AccessToken == "" {
		return Token{}, api.Malformed()
	}
	return reply.token(), nil
}

func (g Grant) form(now time.Time) (url.Values, error) {
	assertion, err := keys.SignJWT(g.Key, g.Algorithm, g.Options, jwt.Claims{
		Issuer:    g.ClientID,
		Subject:   g.ClientID,
		Audience:  jwt.Audience{g.TokenURL},
		ID:        uuid.NewString(),
		IssuedAt:  jwt.NewNumericDate(now),
		NotBefore: jwt.NewNumericDate(now),
		Expiry:    jwt.NewNumericDate(now.Add(assertionLifetime)),
	})
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return url.Values{
		"grant_type":            {"client_credentials"},
		"client_id":             {g.ClientID},
		"scope":                 {g.Scope},
		"client_assertion_type": {assertionType},
		"client_assertion":      {assertion},
	}, nil
}

func (r tokenReply) token() Token {
	session := plugins.Session{Token: types.NewSecret(r.AccessToken), Lifetime: assumedLifetime}
	if r.ExpiresIn > 0 {
		session.Lifetime = time.Duration(r.ExpiresIn) * time.Second
	}
	return Token{Session: session, Type: r.TokenType, Scope: r.Scope}
}

// explain goes by the code, as a token endpoint may answer 400 whatever is wrong.
func explain(api *plugins.API, code string, failure *types.VendorError) *types.VendorError {
	status := failure.Status
	switch {
	case code == "invalid_client", code == "unauthorized_client":
		failure = api.Failure(types.VendorRejected, fmt.Sprintf("rejected the client ID or key (%d)", status))
	case failure.Reason == types.VendorRefused, status == http.StatusNotFound:
		failure = api.Failure(types.VendorUnexpected, fmt.Sprintf("did not issue a token (%d)", status))
	}
	return failure
}
