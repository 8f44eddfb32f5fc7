// Package webhook delivers audit events as JSON to an HTTPS endpoint.
package webhook

import (
	"context"
	"net/http"
	"slices"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const defaultScheme = "Bearer"

// Type returns the plugin type "webhook".
func Type() plugins.Type {
	return plugins.Type{
		PluginType: types.PluginType{
			Name:     "webhook",
			Title:    "Webhook",
			Summary:  "Posts audit events as JSON to any HTTPS endpoint, such as a SIEM.",
			Settings: slices.Concat(receiverSettings(), tokenSettings(), oauthSettings()),
			Credentials: []types.CredentialKind{
				types.CredentialAPIToken,
				types.CredentialBasicAuth,
				types.CredentialOAuthClientSecret,
			},
			CredentialHelp: "Use whatever lets a client post to the endpoint. " +
				"Each check posts a " + pingEvent + " event, which the receiver must accept and can ignore.",
		},
		Validate: validate,
		Check:    func(ctx context.Context, env *plugins.Env) error { return newSender(env).check(ctx) },
		Run: func(ctx context.Context, env *plugins.Env) error {
			return plugins.Notify(ctx, env, 0, newSender(env).deliver)
		},
	}
}

func receiverSettings() []types.Setting {
	return []types.Setting{
		{
			Name:        "api_endpoint",
			Title:       "URL",
			Help:        "Where to post. It is not kept secret: for an address with a secret in it, see token_in.",
			Example:     "https://siem.example.com/events",
			Kind:        types.SettingExactURL,
			Required:    true,
			Destination: true,
		},
		plugins.EventsSetting("*"),
		{
			Name:    "format",
			Title:   "Format",
			Help:    "The body's shape: event (the event as it is, and the default), array, splunk or elastic.",
			Example: "event, array, splunk or elastic",
			Pattern: "event|array|splunk|elastic",
		},
		{
			Name:    "allow_html",
			Title:   "Allow HTML replies",
			Help:    "With true, a web page counts as a success. A gateway's sign-in page then does too.",
			Example: "true or false",
			Pattern: "true|false",
		},
	}
}

func tokenSettings() []types.Setting {
	return []types.Setting{
		{
			Name:    "token_scheme",
			Title:   "Token scheme",
			Help:    "The word before an API token in the Authorization header.",
			Default: defaultScheme,
			Example: "ApiKey",
			Pattern: `[A-Za-z][\w-]{0,31}`,
		},
		{
			Name:    "token_header",
			Title:   "Token header",
			Help:    "A header that takes the API token as it is, with no scheme, in place of Authorization.",
			Example: "DD-API-KEY",
			Pattern: `[A-Za-z][\w-]{0,63}`,
		},
		{
			Name:  "token_in",
			Title: "Token in",
			Help: "With url, the API token is the receiver's secret address, " +
				"which must start with api_endpoint. The default is header.",
			Example:     "header or url",
			Pattern:     "header|url",
			Destination: true,
		},
	}
}

func oauthSettings() []types.Setting {
	return []types.Setting{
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
	}
}

// busyHeaders have another use, or end up in the logs of servers on the way.
var busyHeaders = []string{
	"Accept", "Accept-Encoding", "Connection", "Content-Encoding", "Content-Length", "Content-Type", "Host",
	"Idempotency-Key", "Referer", "Transfer-Encoding", "Upgrade", "User-Agent", "X-Forwarded-For", "X-Request-Id",
}

func validate(settings map[string]string) error {
	const field = "spec.settings.token_header"
	header := http.CanonicalHeaderKey(settings["token_header"])
	switch {
	case slices.Contains(busyHeaders, header):
		return types.BadField(field, "is a header that has another use, and must not carry a secret")
	case header != "" && settings["token_in"] == "url":
		return types.BadField(field, "cannot be combined with token_in: url")
	}
	return nil
}
