package pagerduty

import (
	"context"
	"net/http"
	"regexp"
	"strings"

	"github.com/google/uuid"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

var blamesRoutingKey = regexp.MustCompile(`(?i)routing.key`)

// eventsAPI is the [service] for an integration key.
type eventsAPI struct {
	api *plugins.API
	url string
}

func newEventsAPI(env *plugins.Env) *eventsAPI {
	const path = "/v2/enqueue"
	e := &eventsAPI{url: strings.TrimSuffix(env.Settings["events_endpoint"], path) + path}
	e.api = &plugins.API{
		Env:          env,
		Vendor:       "PagerDuty",
		RejectedHint: "Copy the 32 characters of the integration key from the service's Integrations tab.",
		Classify: func(_ *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
			if verdict != nil && verdict.Reason == types.VendorRefused && blamesRoutingKey.Match(body) {
				return e.api.Failure(types.VendorRejected, "rejected the integration key")
			}
			return verdict
		},
	}
	return e
}

type alert struct {
	RoutingKey string  `json:"routing_key"`
	Action     string  `json:"event_action"`
	Key        string  `json:"dedup_key"`
	Payload    payload `json:"payload,omitzero"`
}

type payload struct {
	Summary  string `json:"summary"`
	Source   string `json:"source"`
	Severity string `json:"severity"`
}

// check resolves an alert that does not exist, as the API has no call that only reads.
func (e *eventsAPI) check(ctx context.Context) error {
	return e.resolve(ctx, "plugsafe-check/"+uuid.NewString())
}

func (e *eventsAPI) open(ctx context.Context, key, title string) error {
	details := payload{Summary: title, Source: "plugsafe", Severity: "error"}
	return e.enqueue(ctx, alert{Action: "trigger", Key: key, Payload: details})
}

func (e *eventsAPI) resolve(ctx context.Context, key string) error {
	return e.enqueue(ctx, alert{Action: "resolve", Key: key})
}

func (e *eventsAPI) enqueue(ctx context.Context, body alert) error {
	credential, err := e.api.Env.Credential(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	body.RoutingKey = credential.APIToken.Reveal()
	reply, err := plugins.Post[struct{ Status string }](ctx, e.api, e.url, body)
	if err == nil && reply.Status != "success" {
		return e.api.Malformed()
	}
	return trace.Wrap(err)
}
