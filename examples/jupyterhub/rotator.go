package jupyterhub

import (
	"context"
	"net/url"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

func rotator() plugins.Rotator {
	return plugins.Rotator{
		RotationMethod: types.RotationMethod{
			Kind: types.CredentialAPIToken, Model: types.RotationMint,
			Permission: "The token must be a user's, and have the scope tokens for that user.",
			Risk:       "A thief can make tokens with all of that user's rights, which outlive the stolen one.",
		},
		Check: mayMint, Make: mint, List: list, Revoke: revoke,
	}
}

type token struct {
	ID, Created, Note string
	Expires           time.Time `json:"expires_at"`
	Secret            string    `json:"token"`
}

// lastingID adds the time, as a hub on SQLite gives a revoked token's ID to the next
// one. A repeated revocation would otherwise end a token that is somebody else's.
func (t token) lastingID() string { return t.ID + "@" + t.Created }

type tokenList struct {
	Tokens []token `json:"api_tokens"`
}

type tokenRequest struct {
	Note    string   `json:"note"`
	Seconds int64    `json:"expires_in"`
	Scopes  []string `json:"scopes"`
}

func mayMint(ctx context.Context, env *plugins.Env) error {
	h, err := signIn(ctx, env)
	if err != nil {
		return err
	}
	isEnough := func(scope string) bool { return scope == "tokens" || scope == "tokens!user="+h.owner.Name }
	if h.owner.Kind != "user" || !slices.ContainsFunc(h.owner.Scopes, isEnough) {
		return h.api.Failure(types.VendorForbidden, "lets only a user's token with the scope tokens make another")
	}
	return nil
}

func mint(ctx context.Context, env *plugins.Env, order plugins.Order) (plugins.Made, error) {
	h, err := signIn(ctx, env)
	if err != nil {
		return plugins.Made{}, err
	}
	made, err := plugins.Post[token](ctx, h.api, h.tokensURL(), tokenRequest{
		Note:    order.Name,
		Seconds: int64(env.Clock.Until(order.Expires).Seconds()),
		Scopes:  h.owner.Scopes, // With none, it would get all of its owner's.
	})
	if err != nil {
		return plugins.Made{}, err
	}
	if made.ID == "" || made.Secret == "" {
		return plugins.Made{}, h.api.Malformed()
	}
	credential := types.Credential{APIToken: types.NewSecret(made.Secret)}
	return plugins.Made{ID: made.lastingID(), Credential: credential, Expires: made.Expires}, nil
}

func list(ctx context.Context, env *plugins.Env) (listed []plugins.Listed, _ error) {
	// The hub shows no part of a token, so none can be ruled out. A pasted one is
	// therefore revoked only if its user has no other.
	mayBe := func(types.Credential) bool { return true }
	_, tokens, err := readTokens(ctx, env)
	for _, t := range tokens {
		listed = append(listed, plugins.Listed{ID: t.lastingID(), Name: t.Note, Expires: t.Expires, MayBe: mayBe})
	}
	return listed, err
}

func revoke(ctx context.Context, env *plugins.Env, id string) error {
	h, tokens, err := readTokens(ctx, env)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(tokens, func(t token) bool { return t.lastingID() == id })
	if i < 0 {
		return trace.NotFound("JupyterHub has no such token")
	}
	return plugins.Delete(ctx, h.api, h.tokensURL()+"/"+url.PathEscape(tokens[i].ID))
}

func readTokens(ctx context.Context, env *plugins.Env) (*hub, []token, error) {
	h, err := signIn(ctx, env)
	if err != nil {
		return nil, nil, err
	}
	reply, _, err := plugins.Get[tokenList](ctx, h.api, h.tokensURL())
	if err == nil && len(reply.Tokens) == 0 { // The one in use is always there.
		err = h.api.Malformed()
	}
	return h, reply.Tokens, err
}

func (h *hub) tokensURL() string { return h.url + "/users/" + url.PathEscape(h.owner.Name) + "/tokens" }
