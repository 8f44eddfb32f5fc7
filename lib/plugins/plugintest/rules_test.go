package plugintest

import (
	"context"
	"errors"
	"io"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

func sound(ctx context.Context, env *plugins.Env) error {
	api := &plugins.API{Env: env, Vendor: "Vendor", Auth: new(plugins.Auth)}
	_, _, err := plugins.Get[struct{}](ctx, api, env.Settings["api_endpoint"])
	return err
}

func config(check func(context.Context, *plugins.Env) error) Config {
	return Config{
		Type: plugins.Type{
			PluginType: types.PluginType{
				Name:        "test",
				Settings:    []types.Setting{plugins.EndpointSetting("")},
				Credentials: []types.CredentialKind{types.CredentialAPIToken},
			},
			Check: check, Run: sound,
		},
		Vendor: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Header.Get("Authorization") != "Bearer good" {
				w.WriteHeader(http.StatusUnauthorized)
			}
		}),
		Settings:   func(url string) map[string]string { return map[string]string{"api_endpoint": url} },
		Credential: types.Credential{APIToken: types.NewSecret("good")},
	}
}

func TestEachRuleCatchesItsFault(t *testing.T) {
	Run(t, config(sound))

	nowhere := config(sound)
	nowhere.Type.Settings[0].Destination = false
	require.ErrorContains(t, settingsRoundTrip(nowhere), "no address is marked")

	lazy := config(func(context.Context, *plugins.Env) error { return nil })
	require.ErrorContains(t, worksWithAGoodCredential(lazy), "never called")
	require.ErrorContains(t, rejectionIsReported(lazy), `"rejected"`)

	require.ErrorContains(t, outageIsNotARejection(config(func(ctx context.Context, env *plugins.Env) error {
		if sound(ctx, env) != nil {
			return &types.VendorError{Reason: types.VendorRejected}
		}
		return nil
	})), `"unreachable"`)

	require.ErrorIs(t, cancellationIsHonoured(config(func(ctx context.Context, env *plugins.Env) error {
		return sound(context.WithoutCancel(ctx), env)
	})), errNotStopped)

	require.ErrorContains(t, echoedSecretDoesNotLeak(config(func(ctx context.Context, env *plugins.Env) error {
		req, _ := http.NewRequestWithContext(ctx, http.MethodGet, env.Settings["api_endpoint"], nil)
		reply, err := env.HTTP.Do(req)
		if err != nil {
			return err
		}
		defer reply.Body.Close()
		body, _ := io.ReadAll(reply.Body)
		return errors.New(string(body))
	})), "is in an error or the log")
}
