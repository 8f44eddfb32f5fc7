package standin

import (
	"encoding/json"
	"net/http"
	"time"

	"github.com/google/uuid"
	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
)

// The receivers in this file take the webhook type's events, each as its own
// vendor wants them. They receive what they would store, pings included.

func newReceiver(clock clockwork.Clock, path string, settings map[string]string) *Vendor {
	return newVendor(clock, "webhook", types.CredentialAPIToken, "", func(url string) map[string]string {
		return endpoint(settings)(url + path)
	})
}

// NewSplunk returns an HTTP Event Collector whose tokens have acknowledgement on.
func NewSplunk(clock clockwork.Clock) *Vendor {
	v := newReceiver(clock, "/services/collector/event", map[string]string{"format": "splunk"})
	v.mux.HandleFunc("POST /services/collector/event", func(w http.ResponseWriter, r *http.Request) {
		answer := func(status, code int, text string) { reply(w, status, object{"text": text, "code": code}) }
		body, ok := readJSON[struct {
			Event json.RawMessage
			Time  float64
		}](r)
		switch {
		case v.header(r, "Splunk ") != granted:
			answer(http.StatusForbidden, 4, "Invalid token")
		case uuid.Validate(r.Header.Get("X-Splunk-Request-Channel")) != nil:
			answer(http.StatusBadRequest, 10, "Data channel is missing")
		case !ok || body.Event == nil:
			answer(http.StatusBadRequest, 6, "Invalid data format")
		default:
			v.receive(string(body.Event))
			answer(http.StatusOK, 0, "Success")
		}
	})
	return v
}

// NewElastic returns a cluster whose indices are data streams.
func NewElastic(clock clockwork.Clock) *Vendor {
	v := newReceiver(clock, "/logs/_doc", map[string]string{"format": "elastic", "token_scheme": "ApiKey"})
	v.mux.HandleFunc("POST /{stream}/_doc", func(w http.ResponseWriter, r *http.Request) {
		raw := PeekBody(r)
		document, ok := readJSON[struct {
			Timestamp time.Time `json:"@timestamp"`
			// Event is an object in the mappings of Elastic's own templates for logs.
			Event struct{}
		}](r)
		switch {
		case v.header(r, "ApiKey ") != granted:
			reply(w, http.StatusUnauthorized, object{"error": object{"type": "security_exception"}})
		case !ok || document.Timestamp.IsZero():
			reply(w, http.StatusBadRequest, object{"error": object{"type": "document_parsing_exception"}})
		default:
			v.receive(raw)
			reply(w, http.StatusCreated, object{"_id": "1", "result": "created"})
		}
	})
	return v
}

// NewDatadog returns an intake for logs.
func NewDatadog(clock clockwork.Clock) *Vendor {
	v := newReceiver(clock, "/api/v2/logs", map[string]string{"format": "array", "token_header": "DD-API-KEY"})
	v.mux.HandleFunc("POST /api/v2/logs", func(w http.ResponseWriter, r *http.Request) {
		switch {
		case v.try(v.ID, r.Header.Get("DD-API-KEY")) != granted:
			reply(w, http.StatusForbidden, object{"errors": []string{"Forbidden"}})
		case !v.receiveArray(r):
			reply(w, http.StatusBadRequest, object{"errors": []string{"Bad request"}})
		default:
			reply(w, http.StatusAccepted, object{})
		}
	})
	return v
}

// NewSumoLogic returns an HTTP source. A secret is the last part of its path.
func NewSumoLogic(clock clockwork.Clock) *Vendor {
	v := newReceiver(clock, "/receiver/v1/http", map[string]string{"token_in": "url"})
	v.mux.HandleFunc("POST /receiver/v1/http/{secret}", func(w http.ResponseWriter, r *http.Request) {
		if v.try(v.ID, r.PathValue("secret")) != granted {
			http.Error(w, "Credential could not be verified: "+r.URL.Path, http.StatusUnauthorized)
			return
		}
		v.receive(PeekBody(r))
	})
	return v
}

// NewAzureMonitor returns a logs ingestion endpoint with its login service. It
// answers 204 to a body that is no array, and stores nothing of it.
func NewAzureMonitor(clock clockwork.Clock) *Vendor {
	v := newVendor(clock, "webhook", types.CredentialOAuthClientSecret, "example-id", endpoint(nil))
	v.mux.HandleFunc("POST /{tenant}/oauth2/v2.0/token", func(w http.ResponseWriter, r *http.Request) {
		if r.PostFormValue("scope") != "https://monitor.azure.com/.default" {
			reply(w, http.StatusBadRequest, object{"error": "invalid_scope"})
			return
		}
		id, secret := r.PostFormValue("client_id"), r.PostFormValue("client_secret")
		v.grantClient(w, r, id, secret, http.StatusUnauthorized, time.Hour)
	})
	v.mux.HandleFunc("POST /dataCollectionRules/{rule}/streams/{stream}", func(w http.ResponseWriter, r *http.Request) {
		switch {
		case v.bearer(r) != granted:
			w.WriteHeader(http.StatusUnauthorized)
		case !r.URL.Query().Has("api-version"):
			w.WriteHeader(http.StatusBadRequest)
		default:
			v.receiveArray(r)
			w.WriteHeader(http.StatusNoContent)
		}
	})
	return v
}

func (v *Vendor) receiveArray(r *http.Request) bool {
	records, ok := readJSON[[]json.RawMessage](r)
	for _, record := range records {
		v.receive(string(record))
	}
	return ok
}
