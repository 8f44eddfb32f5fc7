// Package pagerduty opens a PagerDuty incident for each chosen audit event.
package pagerduty

import (
	"context"
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const maxTitle = 1024

// Type returns the plugin type "pagerduty".
func Type() plugins.Type {
	return plugins.Type{
		PluginType: types.PluginType{
			Name: "pagerduty", Title: "PagerDuty", Summary: "Opens an incident for chosen audit events.",
			Settings: []types.Setting{
				{
					Name:     "service_id",
					Title:    "Service ID",
					Help:     "The last part of the service's address.",
					Example:  "PABC123",
					Pattern:  `[A-Za-z0-9]{1,32}`,
					Required: true,
				},
				{
					Name:     "from_email",
					Title:    "Requester",
					Help:     "The email address of the PagerDuty user who opens the incidents.",
					Example:  "oncall@example.com",
					Pattern:  `[!-?A-~]+@[!-?A-~]+`,
					Required: true,
				},
				plugins.EventsSetting(events.Unhealthy),
				plugins.EndpointSetting("https://api.pagerduty.com"),
			},
			Credentials:    []types.CredentialKind{types.CredentialAPIToken},
			CredentialHelp: "Create a REST API key under Integrations › API Access Keys. It must not be read-only.",
		},
		Check: func(ctx context.Context, env *plugins.Env) error {
			type abilities struct{ Abilities []string }
			_, _, err := plugins.Get[abilities](ctx, newAPI(env), env.Settings["api_endpoint"]+"/abilities")
			return trace.Wrap(err)
		},
		Run: run,
	}
}

type reference struct {
	ID   string `json:"id"`
	Type string `json:"type"`
}

type incident struct {
	Type    string    `json:"type"`
	Title   string    `json:"title"`
	Service reference `json:"service"`
	// Key makes PagerDuty refuse a repeat while the incident is open.
	Key string `json:"incident_key"`
}

func run(ctx context.Context, env *plugins.Env) error {
	api := newAPI(env)
	return plugins.Notify(ctx, env, 0, func(ctx context.Context, event types.Event) error {
		opened := incident{
			Type:    "incident",
			Title:   events.Summary(event, maxTitle),
			Key:     event.UID,
			Service: reference{ID: env.Settings["service_id"], Type: "service_reference"},
		}
		url := env.Settings["api_endpoint"] + "/incidents"
		_, err := plugins.Post[struct{}](ctx, api, url, map[string]incident{"incident": opened})
		return trace.Wrap(err)
	})
}

func newAPI(env *plugins.Env) *plugins.API {
	api := &plugins.API{
		Env:    env,
		Vendor: "PagerDuty",
		Auth:   &plugins.Auth{TokenPrefix: "Token token="},
		Header: http.Header{
			"Accept": {"application/vnd.pagerduty+json;version=2"},
			"From":   {env.Settings["from_email"]},
		},
		ForbiddenHint: "Use a key that is not read-only.",
	}
	api.Classify = func(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
		wait, err := strconv.Atoi(reply.Header.Get("Ratelimit-Reset"))
		if err == nil && reply.StatusCode == http.StatusTooManyRequests {
			verdict.RetryAfter = time.Duration(wait) * time.Second
		}
		var failure struct {
			Error struct {
				Message string
				Errors  []string
			}
		}
		if verdict == nil || verdict.Reason != types.VendorRefused || json.Unmarshal(body, &failure) != nil {
			return verdict
		}
		cause := strings.ToLower(failure.Error.Message + strings.Join(failure.Error.Errors, " "))
		switch says := func(word string) bool { return strings.Contains(cause, word) }; {
		case says("dedup"), says("incident_key"), says("already exists"):
			return nil
		case says("service"), says("requester"):
			// Every event would fail alike, so none is given up.
			return api.Failure(types.VendorUnexpected, "does not know the service or the requester")
		}
		return verdict
	}
	return api
}
