package pagerduty

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const codeNobodyOnCall = 1015

// errAlreadyOpen is PagerDuty's answer to a repeat.
var errAlreadyOpen = &types.VendorError{Reason: types.VendorRefused, Message: "PagerDuty has that incident already."}

var saysAlreadyOpen = regexp.MustCompile(`already (exists|open)|(matching|duplicate) (dedup|incident).key`)

// restAPI is the [service] for a REST API key.
type restAPI struct {
	api             *plugins.API
	base, serviceID string
}

func newRESTAPI(env *plugins.Env) *restAPI {
	r := &restAPI{base: env.Settings["api_endpoint"], serviceID: env.Settings["service_id"]}
	r.api = &plugins.API{
		Env:    env,
		Vendor: "PagerDuty",
		Auth:   &plugins.Auth{TokenPrefix: "Token token="},
		Header: http.Header{
			"Accept": {"application/vnd.pagerduty+json;version=2"},
			"From":   {env.Settings["from_email"]},
		},
		RejectedHint:  "Create a new REST API key. For an integration key, set events_endpoint.",
		ForbiddenHint: "Use a key that is not read-only.",
		Classify:      r.classify,
	}
	return r
}

type reference struct {
	ID   string `json:"id"`
	Type string `json:"type"`
}

type incident struct {
	ID      string    `json:"id,omitempty"`
	Type    string    `json:"type"`
	Title   string    `json:"title,omitempty"`
	Status  string    `json:"status,omitempty"`
	Service reference `json:"service,omitzero"`
	// Key makes PagerDuty refuse a repeat while the incident is open.
	Key string `json:"incident_key,omitempty"`
}

type envelope struct {
	Incident incident `json:"incident"`
}

func (r *restAPI) check(ctx context.Context) error {
	account, _, err := plugins.Get[struct{ Abilities []string }](ctx, r.api, r.base+"/abilities")
	if err == nil && account.Abilities == nil {
		return r.api.Malformed()
	}
	return trace.Wrap(err)
}

func (r *restAPI) open(ctx context.Context, key, title string) error {
	service := reference{ID: r.serviceID, Type: "service_reference"}
	asked := envelope{incident{Type: "incident", Title: title, Key: key, Service: service}}
	err := r.requireIncident(plugins.Post[envelope](ctx, r.api, r.base+"/incidents", asked))
	if errors.Is(err, errAlreadyOpen) {
		return nil
	}
	return trace.Wrap(err)
}

func (r *restAPI) resolve(ctx context.Context, key string) error {
	query := url.Values{
		"incident_key":  {key},
		"service_ids[]": {r.serviceID},
		"statuses[]":    {"triggered", "acknowledged"},
		"date_range":    {"all"},
	}
	found, _, err := plugins.Get[struct{ Incidents []incident }](ctx, r.api, r.base+"/incidents?"+query.Encode())
	if err != nil {
		return trace.Wrap(err)
	}
	if found.Incidents == nil {
		return r.api.Malformed()
	}
	resolved := envelope{incident{Type: "incident_reference", Status: "resolved"}}
	for _, open := range found.Incidents {
		isAnothers := open.Key != "" && open.Key != key
		if isAnothers || open.Status == "resolved" {
			continue
		}
		address := r.base + "/incidents/" + url.PathEscape(open.ID)
		if err := r.requireIncident(plugins.Put[envelope](ctx, r.api, address, resolved)); err != nil {
			return trace.Wrap(err)
		}
	}
	return nil
}

func (r *restAPI) requireIncident(reply envelope, err error) error {
	if err == nil && reply.Incident.ID == "" {
		return r.api.Malformed()
	}
	return trace.Wrap(err)
}

func (r *restAPI) classify(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
	wait, err := strconv.Atoi(reply.Header.Get("Ratelimit-Reset"))
	if err == nil && reply.StatusCode == http.StatusTooManyRequests {
		verdict.RetryAfter = time.Duration(wait) * time.Second
	}
	var failure struct {
		Error struct {
			Code    int
			Message string
			Errors  []string
		}
	}
	if verdict == nil || verdict.Reason != types.VendorRefused || json.Unmarshal(body, &failure) != nil {
		return verdict
	}
	cause := strings.ToLower(failure.Error.Message + " " + strings.Join(failure.Error.Errors, " "))
	switch {
	case failure.Error.Code == codeNobodyOnCall:
		nobody := r.api.Failure(types.VendorUnexpected, "opens no incident, as nobody is on call for the service")
		nobody.Hint = "Check the service's escalation policy."
		return nobody
	case saysAlreadyOpen.MatchString(cause):
		return errAlreadyOpen
	case strings.Contains(cause, "service"), strings.Contains(cause, "requester"):
		return r.api.Failure(types.VendorUnexpected, "does not know the service or the requester")
	}
	return verdict
}
