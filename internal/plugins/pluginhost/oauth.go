package pluginhost

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
)

// Exchange trades an authorization code for tokens. The type must have an app.
func (t *Type) Exchange(
	ctx context.Context, plugin types.Plugin, code types.Secret, redirectURL string,
) (services.OAuthTokens, error) {
	secrets := Known(types.Credential{APIToken: t.App.ClientSecret}, types.Credential{APIToken: code})
	exchange := func(ctx context.Context, env *plugins.Env) (plugins.OAuthTokens, error) {
		return t.OAuthFlow.Exchange(ctx, env, *t.App, code, redirectURL)
	}
	return t.Instance(plugin, secrets).obtainTokens(ctx, exchange)
}

// Refresh trades a refresh token for new tokens. The type must have an app.
func (i *Instance) Refresh(ctx context.Context, spent types.Secret) (services.OAuthTokens, error) {
	refresh := func(ctx context.Context, env *plugins.Env) (plugins.OAuthTokens, error) {
		return i.Type.OAuthFlow.Refresh(ctx, env, *i.Type.App, spent)
	}
	fresh, err := i.obtainTokens(ctx, refresh)
	if err != nil {
		return services.OAuthTokens{}, trace.Wrap(err)
	}
	if fresh.Refresh.IsZero() {
		fresh.Refresh = spent // The vendor lets it be used again.
	}
	return fresh, nil
}

// obtainTokens counts the tokens' lifetime from before the call, to be on the safe side.
func (i *Instance) obtainTokens(
	ctx context.Context, ask func(context.Context, *plugins.Env) (plugins.OAuthTokens, error),
) (services.OAuthTokens, error) {
	asked := i.Env.Clock.Now()
	var granted plugins.OAuthTokens
	err := i.Brief(ctx, func(ctx context.Context, env *plugins.Env) (err error) {
		granted, err = ask(ctx, env)
		return err
	})
	if err != nil {
		return services.OAuthTokens{}, trace.Wrap(err)
	}
	tokens := services.OAuthTokens{Access: granted.Access, Refresh: granted.Refresh}
	if granted.Lifetime > 0 {
		tokens.Expires = asked.Add(granted.Lifetime).UTC()
	}
	return tokens, nil
}
