// Package pagerduty opens a PagerDuty incident for each plugin in lasting trouble,
// and resolves it when the plugin recovers. Any other chosen audit event opens one
// of its own. It uses the REST API, or with an integration key the Events API v2.
package pagerduty

import (
	"context"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/link"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// eventsEndpoint is the setting that chooses the Events API.
const eventsEndpoint = "events_endpoint"

// Type returns the plugin type "pagerduty".
func Type() plugins.Type {
	return plugins.Type{
		PluginType: types.PluginType{
			Name: "pagerduty", Title: "PagerDuty",
			Summary: "Opens an incident for a plugin in trouble, and resolves it when the plugin recovers.",
			Settings: []types.Setting{
				{
					Name:           "service_id",
					Title:          "Service ID",
					Help:           "For a REST API key: the last part of the service's address.",
					Example:        "PABC123",
					Pattern:        `[A-Za-z0-9]{1,32}`,
					RequiredUnless: eventsEndpoint,
				},
				{
					Name:           "from_email",
					Title:          "Requester",
					Help:           "For a REST API key: the email address of who opens the incidents.",
					Example:        "oncall@example.com",
					Pattern:        `[!-?A-~]+@[!-?A-~]+`,
					RequiredUnless: eventsEndpoint,
				},
				{
					Name:        eventsEndpoint,
					Title:       "Events API endpoint",
					Help:        "For an integration key, in place of those two: https://events.pagerduty.com.",
					Kind:        types.SettingURL,
					Destination: true,
				},
				plugins.EventsSetting(events.Unhealthy),
				plugins.EndpointSetting("https://api.pagerduty.com"),
			},
			Credentials: []types.CredentialKind{types.CredentialAPIToken},
			CredentialHelp: "Use the integration key of a service's Events API v2 integration. " +
				"Or create a REST API key, which must not be read-only, under Integrations › API Access Keys.",
		},
		Check: func(ctx context.Context, env *plugins.Env) error { return newService(env).check(ctx) },
		Run: func(ctx context.Context, env *plugins.Env) error {
			p := newPager(env)
			return env.FollowEvents(link.ChoosingByKind(ctx), p.wants, p.deliver)
		},
	}
}

// service is a PagerDuty service, through one of the two APIs. An incident is
// known by a key of ours, so all of these are safe to repeat.
type service interface {
	check(ctx context.Context) error
	open(ctx context.Context, key, title string) error
	resolve(ctx context.Context, key string) error
}

func newService(env *plugins.Env) service {
	if env.Settings[eventsEndpoint] != "" {
		return newEventsAPI(env)
	}
	return newRESTAPI(env)
}
