// Package webhook delivers audit events as JSON to an HTTPS endpoint.
package webhook

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// pingEvent is what a check posts. Only a POST shows whether an endpoint that
// takes nothing else accepts the credential.
const pingEvent = "plugsafe.ping"

// Type returns the plugin type "webhook".
func Type() plugins.Type {
	return plugins.Type{
		PluginType: types.PluginType{
			Name:    "webhook",
			Title:   "Webhook",
			Summary: "Posts audit events as JSON to any HTTPS endpoint, such as a SIEM.",
			Settings: []types.Setting{
				{
					Name:        "api_endpoint",
					Title:       "URL",
					Help:        "Where to post. It is not kept secret, so put no token in it.",
					Example:     "https://siem.example.com/events",
					Kind:        types.SettingExactURL,
					Required:    true,
					Destination: true,
				},
				plugins.EventsSetting("*"),
				{
					Name:    "token_scheme",
					Title:   "Token scheme",
					Help:    "The word before an API token in the Authorization header.",
					Default: "Bearer",
					Example: "Splunk",
					Pattern: `[A-Za-z][\w-]{0,31}`,
				},
				{
					Name:        "token_url",
					Title:       "Token URL",
					Help:        "Where an OAuth client gets its access token.",
					Kind:        types.SettingExactURL,
					Destination: true,
				},
				{
					Name:    "token_auth",
					Title:   "Client authentication",
					Help:    "How an OAuth client's secret goes to the token URL: basic or form.",
					Default: "basic",
					Example: "basic or form",
					Pattern: "basic|form",
				},
				{
					Name:  "scopes",
					Title: "Scopes",
					Help:  "The scopes that an OAuth client asks for.",
					Kind:  types.SettingList,
				},
			},
			Credentials: []types.CredentialKind{
				types.CredentialAPIToken,
				types.CredentialBasicAuth,
				types.CredentialOAuthClientSecret,
			},
			CredentialHelp: "Use whatever lets a client post to the endpoint. " +
				"Each check posts a " + pingEvent + " event, which the receiver can ignore.",
		},
		Check: check,
		Run: func(ctx context.Context, env *plugins.Env) error {
			return plugins.Notify(ctx, env, 0, poster(env))
		},
	}
}

func check(ctx context.Context, env *plugins.Env) error {
	ping := events.Stamp(types.Event{
		Type:       pingEvent,
		Name:       env.Name,
		Plugin:     env.Name,
		PluginType: "webhook",
		Success:    true,
	}, env.Clock.Now())
	err := poster(env)(ctx, ping)
	if failure, ok := errors.AsType[*types.VendorError](err); ok && failure.Reason == types.VendorRefused {
		return nil // The receiver let us in, and dislikes the ping.
	}
	return trace.Wrap(err)
}

func poster(env *plugins.Env) plugins.DeliverFunc {
	api := &plugins.API{
		Env: env, Vendor: "The endpoint",
		Auth: &plugins.Auth{
			TokenPrefix: env.Settings["token_scheme"] + " ",
			Login: map[types.CredentialKind]plugins.LoginFunc{
				types.CredentialOAuthClientSecret: login(env.Settings),
			},
		},
		Classify: func(reply *http.Response, _ []byte, verdict *types.VendorError) *types.VendorError {
			if reply.StatusCode == http.StatusConflict {
				return nil // It has this event already.
			}
			return verdict
		},
	}
	return func(ctx context.Context, event types.Event) error {
		api.Header = http.Header{"Idempotency-Key": {event.UID}}
		_, err := plugins.Post[struct{}](ctx, api, env.Settings["api_endpoint"], event)
		return trace.Wrap(err)
	}
}

func login(settings map[string]string) plugins.LoginFunc {
	if settings["token_url"] == "" {
		return func(_ context.Context, api *plugins.API, _ types.Credential) (plugins.Session, error) {
			return plugins.Session{}, api.Failure(types.VendorUnexpected,
				"cannot be used with an OAuth client unless token_url is set")
		}
	}
	scopes := strings.Fields(strings.ReplaceAll(settings["scopes"], ",", " "))
	return plugins.ClientCredentials(settings["token_url"], settings["token_auth"] == "basic", scopes...)
}
