package slack

import (
	"context"
	"net/url"
	"time"

	slackapi "github.com/slack-go/slack"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

func authorizeURL(app plugins.OAuthApp, redirectURL, state string) string {
	return site(app.Settings) + "/oauth/v2/authorize?" + url.Values{
		"client_id": {app.ClientID}, "scope": {postScope}, "redirect_uri": {redirectURL}, "state": {state},
	}.Encode()
}

func exchange(
	ctx context.Context, env *plugins.Env, app plugins.OAuthApp, code types.Secret, redirectURL string,
) (plugins.OAuthTokens, error) {
	return grant(env, func(api *plugins.API, at slackapi.OAuthOption) (*slackapi.OAuthV2Response, error) {
		return slackapi.GetOAuthV2ResponseContext(
			ctx, api, app.ClientID, app.ClientSecret.Reveal(), code.Reveal(), redirectURL, at)
	})
}

func refresh(
	ctx context.Context, env *plugins.Env, app plugins.OAuthApp, token types.Secret,
) (plugins.OAuthTokens, error) {
	return grant(env, func(api *plugins.API, at slackapi.OAuthOption) (*slackapi.OAuthV2Response, error) {
		return slackapi.RefreshOAuthV2TokenContext(
			ctx, api, app.ClientID, app.ClientSecret.Reveal(), token.Reveal(), at)
	})
}

func grant(
	env *plugins.Env, ask func(*plugins.API, slackapi.OAuthOption) (*slackapi.OAuthV2Response, error),
) (plugins.OAuthTokens, error) {
	api := newAPI(env)
	granted, err := ask(api, slackapi.OAuthOptionAPIURL(site(env.Settings)+"/api/"))
	if err != nil {
		return plugins.OAuthTokens{}, ownWords(api, err)
	}
	if granted.AccessToken == "" {
		return plugins.OAuthTokens{}, api.Malformed()
	}
	return plugins.OAuthTokens{
		Access: types.NewSecret(granted.AccessToken), Refresh: types.NewSecret(granted.RefreshToken),
		Lifetime: time.Duration(granted.ExpiresIn) * time.Second,
	}, nil
}
