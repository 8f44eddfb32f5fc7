package okta

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/clientjwt"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const keyRejectedHint = "Check that the app is active and has this key, that key_id is the KID " +
	"which the Admin Console shows for it, and that this server's clock is right."

// login is that of a service app. The reply says whether its token is bound by DPoP,
// so an admin can turn that on or off at any time.
func (c *client) login(ctx context.Context, api *plugins.API, credential types.Credential) (plugins.Session, error) {
	// The hints that the client began with are about API tokens.
	c.api.RejectedHint, c.api.ForbiddenHint = keyRejectedHint, c.needs.roleHint
	api.RejectedHint = keyRejectedHint

	grant, err := c.newGrant(credential.PrivateKey)
	if err != nil {
		return plugins.Session{}, trace.Wrap(err)
	}
	prover, err := newProver(api.Env.Clock)
	if err != nil {
		return plugins.Session{}, trace.Wrap(err)
	}
	token, err := c.sendWithProof(ctx, *api, grant, prover)
	if refusalCode(err) == "use_dpop_nonce" {
		token, err = c.sendWithProof(ctx, *api, grant, prover)
	}
	if refusalCode(err) == "invalid_dpop_proof" {
		token, err = grant.Send(ctx, *api) // An app with DPoP turned off may want none.
	}
	if err != nil {
		return plugins.Session{}, c.explainLogin(err)
	}
	return c.session(token, prover)
}

func (c *client) newGrant(credential *types.PrivateKey) (clientjwt.Grant, error) {
	key, err := keys.Signer(credential.Key.Reveal())
	if err != nil {
		return clientjwt.Grant{}, c.api.Failure(types.VendorRejected, "needs a private key, and this is not one")
	}
	header := new(jose.SignerOptions).WithType("JWT")
	if credential.KeyID != "" {
		header.WithHeader("kid", credential.KeyID)
	}
	return clientjwt.Grant{
		TokenURL:  c.api.Env.Settings["org_url"] + "/oauth2/v1/token",
		ClientID:  credential.ClientID,
		Scope:     strings.Join(c.needs.scopes, " "),
		Key:       key,
		Algorithm: keys.Algorithm(key),
		Options:   header,
	}, nil
}

// sendWithProof keeps the nonce that a refusal brings, for the next try.
func (c *client) sendWithProof(
	ctx context.Context, api plugins.API, grant clientjwt.Grant, prover *prover,
) (clientjwt.Token, error) {
	proof, err := prover.forLogin(grant.TokenURL, c.nonce)
	if err != nil {
		return clientjwt.Token{}, trace.Wrap(err)
	}
	api.Header = http.Header{}
	api.Header.Set("DPoP", proof)
	token, err := grant.Send(ctx, api)
	if refusal, ok := errors.AsType[*clientjwt.Refusal](err); ok {
		c.nonce = cmp.Or(refusal.Header.Get("DPoP-Nonce"), c.nonce)
	}
	return token, trace.Wrap(err)
}

func refusalCode(err error) string {
	if refusal, ok := errors.AsType[*clientjwt.Refusal](err); ok {
		return refusal.Code
	}
	return ""
}

func (c *client) explainLogin(err error) error {
	switch refusalCode(err) {
	case "invalid_scope", "consent_required":
		return c.lacksScopes(c.needs.scopes...)
	case "invalid_dpop_proof", "use_dpop_nonce":
		failure := c.api.Failure(types.VendorUnexpected, "did not accept the DPoP proof")
		failure.Hint = "Check that this server's clock is right, and that org_url is the org's own address."
		return failure
	}
	return trace.Wrap(err)
}

// session checks the scopes, as Okta may leave out one that was not granted and say nothing.
func (c *client) session(token clientjwt.Token, prover *prover) (plugins.Session, error) {
	granted := strings.Fields(token.Scope)
	isGranted := func(scope string) bool { return slices.Contains(granted, scope) }
	missing := slices.DeleteFunc(slices.Clone(c.needs.scopes), isGranted)
	switch {
	case len(granted) > 0 && len(missing) > 0:
		return plugins.Session{}, c.lacksScopes(missing...)
	case strings.EqualFold(token.Type, "DPoP"):
		token.Sign = func(req *http.Request) error { return prover.authorize(req, token.Token) }
	case !strings.EqualFold(token.Type, "Bearer"):
		return plugins.Session{}, c.api.Malformed()
	}
	return token.Session, nil
}

func (c *client) lacksScopes(scopes ...string) *types.VendorError {
	failure := c.api.Failure(types.VendorForbidden, "has not granted the app the scope "+strings.Join(scopes, " or "))
	failure.Hint = "Grant " + strings.Join(scopes, " and ") + " on the app's tab Okta API Scopes."
	failure.Status = http.StatusForbidden // However Okta said it, it did nothing.
	return failure
}
