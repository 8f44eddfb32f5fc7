// Package pagerduty opens a PagerDuty incident for each plugin in lasting trouble,
// and resolves it when the plugin recovers. Any other chosen audit event opens one
// of its own. It uses the REST API, or with an integration key the Events API v2.
package pagerduty

import (
	"context"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Type returns the plugin type "pagerduty".
func Type() plugins.Type {
	return plugins.Type{
		PluginType: types.PluginType{
			Name: "pagerduty", Title: "PagerDuty",
			Summary: "Opens an incident for a plugin in trouble, and resolves it when the plugin recovers.",
			Settings: []types.Setting{
				{
					Name:    "service_id",
					Title:   "Service ID",
					Help:    "The last part of the service's address. A REST API key needs it.",
					Example: "PABC123",
					Pattern: `[A-Za-z0-9]{1,32}`,
				},
				{
					Name:    "from_email",
					Title:   "Requester",
					Help:    "The email address of the user who opens the incidents. A REST API key needs it.",
					Example: "oncall@example.com",
					Pattern: `[!-?A-~]+@[!-?A-~]+`,
				},
				{
					Name:        "events_endpoint",
					Title:       "Events API endpoint",
					Help:        "Set it to https://events.pagerduty.com to use an integration key.",
					Example:     "https://events.pagerduty.com",
					Kind:        types.SettingURL,
					Destination: true,
				},
				plugins.EventsSetting(events.Unhealthy),
				plugins.EndpointSetting("https://api.pagerduty.com"),
			},
			Credentials: []types.CredentialKind{types.CredentialAPIToken},
			CredentialHelp: "Use the integration key of a service's Events API v2 integration, with events_endpoint. " +
				"Or create a REST API key, which must not be read-only, under Integrations › API Access Keys.",
		},
		Validate: validate,
		Check:    func(ctx context.Context, env *plugins.Env) error { return newService(env).check(ctx) },
		Run: func(ctx context.Context, env *plugins.Env) error {
			p := newPager(env)
			return env.FollowEvents(ctx, p.wants, p.deliver)
		},
	}
}

func usesEventsAPI(settings map[string]string) bool { return settings["events_endpoint"] != "" }

func validate(settings map[string]string) error {
	for _, name := range []string{"service_id", "from_email"} {
		if settings[name] == "" && !usesEventsAPI(settings) {
			return types.BadField("spec.settings."+name, "is required, unless events_endpoint is set")
		}
	}
	return nil
}

// service is a PagerDuty service, through one of the two APIs. An incident is
// known by a key of ours, so all of these are safe to repeat.
type service interface {
	check(ctx context.Context) error
	open(ctx context.Context, key, title string) error
	resolve(ctx context.Context, key string) error
}

func newService(env *plugins.Env) service {
	if usesEventsAPI(env.Settings) {
		return newEventsAPI(env)
	}
	return newRESTAPI(env)
}
