package plugins

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/gravitational/trace"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/plugsafe/plugsafe/api/types"
)

// Session is a short-lived bearer token that was traded for a credential.
type Session struct {
	Token    types.Secret
	Lifetime time.Duration
	// Sign, if set, authorizes each request in place of a Bearer header, as DPoP needs.
	Sign func(req *http.Request) error
}

// LoginFunc trades a credential for a session. api has no Auth.
type LoginFunc func(ctx context.Context, api *API, credential types.Credential) (Session, error)

// Auth turns the credential in use into an Authorization header. With neither
// field set, a token goes as "Bearer" and a username and password as "Basic".
type Auth struct {
	// TokenPrefix replaces "Bearer " before an API token.
	TokenPrefix string
	// TokenHeader is a header that takes an API token as it is, in place of Authorization.
	TokenHeader string
	// Login holds, for the kinds of credential that are not sent as they are, how
	// to get a session. It is kept for four fifths of its lifetime.
	Login map[types.CredentialKind]LoginFunc

	session Session
	renewAt time.Time
}

// sign adds the credential to req.
func (a *Auth) sign(req *http.Request, api *API) error {
	// Read even with a session at hand, so that a deleted credential stops working at once.
	credential, err := api.Env.Credential(req.Context())
	if err != nil {
		return trace.Wrap(err)
	}
	kind, id, secret := credential.Parts()
	switch login := a.Login[kind]; {
	case kind == types.CredentialAPIToken && a.TokenHeader != "":
		req.Header.Set(a.TokenHeader, secret.Reveal())
	case login != nil:
		return trace.Wrap(a.signWithSession(req, api, login, credential))
	case kind == types.CredentialBasicAuth:
		req.SetBasicAuth(id, secret.Reveal())
	case kind != types.CredentialAPIToken:
		return trace.BadParameter("a type that takes a credential of kind %s needs a Login for it", kind)
	default:
		req.Header.Set("Authorization", cmp.Or(a.TokenPrefix, "Bearer ")+secret.Reveal())
	}
	return nil
}

func (a *Auth) signWithSession(req *http.Request, api *API, login LoginFunc, credential types.Credential) error {
	if err := a.renewIfDue(req.Context(), api, login, credential); err != nil {
		return trace.Wrap(err)
	}
	if a.session.Sign != nil {
		return trace.Wrap(a.session.Sign(req))
	}
	req.Header.Set("Authorization", "Bearer "+a.session.Token.Reveal())
	return nil
}

func (a *Auth) renewIfDue(ctx context.Context, api *API, login LoginFunc, credential types.Credential) error {
	now := api.Env.Clock.Now()
	if !a.session.Token.IsZero() && now.Before(a.renewAt) {
		return nil
	}
	a.session = Session{}
	bare := *api
	bare.Auth = nil
	session, err := login(ctx, &bare, credential)
	if err != nil {
		return trace.Wrap(err)
	}
	if session.Token.IsZero() {
		return api.Malformed()
	}
	a.session = session
	a.renewAt = now.Add(session.Lifetime / 5 * 4)
	return nil
}

// dropSession reports whether there was one. A rejected login leaves none, so
// it is not repeated.
func (a *Auth) dropSession() bool {
	if a == nil || a.session.Token.IsZero() {
		return false
	}
	a.session = Session{}
	return true
}

// ClientCredentials logs in with OAuth's client credentials grant. The client's
// ID and secret go in the form, or with basic in the Authorization header.
func ClientCredentials(tokenURL string, basic bool, scopes ...string) LoginFunc {
	return func(ctx context.Context, api *API, credential types.Credential) (Session, error) {
		_, id, secret := credential.Parts()
		grant := clientcredentials.Config{
			ClientID:     id,
			ClientSecret: secret.Reveal(),
			TokenURL:     tokenURL,
			Scopes:       scopes,
			AuthStyle:    oauth2.AuthStyleInParams,
		}
		if basic {
			grant.AuthStyle = oauth2.AuthStyleInHeader
		}
		token, err := grant.Token(context.WithValue(ctx, oauth2.HTTPClient, api.Env.HTTP))
		if err != nil {
			return Session{}, api.loginFailure(ctx, err)
		}
		session := Session{Token: types.NewSecret(token.AccessToken), Lifetime: 5 * time.Minute}
		if !token.Expiry.IsZero() {
			session.Lifetime = time.Until(token.Expiry) // The library counts from the real clock.
		}
		return session, nil
	}
}

func (a *API) loginFailure(ctx context.Context, err error) error {
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return a.grantFailure(refusal)
	}
	if _, noReply := errors.AsType[*url.Error](err); noReply {
		return a.transportFailure(ctx, err)
	}
	return a.Failure(types.VendorUnexpected, "sent a web page or some other reply in place of a token")
}

func (a *API) grantFailure(refusal *oauth2.RetrieveError) *types.VendorError {
	status := refusal.Response.StatusCode
	failure := a.verdict(refusal.Response, refusal.Body, wantJSON)
	switch {
	case refusal.ErrorCode == "invalid_client", refusal.ErrorCode == "unauthorized_client":
		return a.Failure(types.VendorRejected, fmt.Sprintf("rejected the client ID or secret (%d)", status))
	case failure == nil, failure.Reason == types.VendorRefused, status == http.StatusNotFound:
		// Not VendorRefused, which would blame the event being delivered.
		return a.Failure(types.VendorUnexpected, fmt.Sprintf("did not issue a token (%d)", status))
	}
	return failure
}
