package standin

import (
	"net/http"
	"strings"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
)

// NewPagerDuty returns an account with one service. It receives incidents' titles.
func NewPagerDuty(clock clockwork.Clock) *Vendor {
	const service, requester = "PABC123", "oncall@example.com"
	settings := endpoint(map[string]string{"service_id": service, "from_email": requester})
	v := newVendor(clock, "pagerduty", types.CredentialAPIToken, "", settings)
	v.rateLimited = func(w http.ResponseWriter, wait time.Duration) {
		w.Header().Set("Ratelimit-Reset", seconds(wait))
		w.WriteHeader(http.StatusTooManyRequests)
	}
	route := func(pattern string, handle http.HandlerFunc) {
		v.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			switch access := v.header(r, "Token token="); {
			case access == unknown:
				w.WriteHeader(http.StatusUnauthorized)
			case access == powerless:
				reply(w, http.StatusForbidden, object{"error": object{"message": "Access Denied", "code": 2010}})
			case r.Header.Get("Accept") != "application/vnd.pagerduty+json;version=2":
				w.WriteHeader(http.StatusNotAcceptable)
			default:
				handle(w, r)
			}
		})
	}
	route("GET /abilities", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, object{"abilities": []string{"teams"}})
	})

	open := map[string]bool{}
	route("POST /incidents", func(w http.ResponseWriter, r *http.Request) {
		invalid := func(why string) {
			reply(w, http.StatusBadRequest, object{"error": object{
				"message": "Invalid Input Provided",
				"code":    2001,
				"errors":  []string{why},
			}})
		}
		body, ok := readJSON[struct {
			Incident struct {
				Type, Title string
				Key         string `json:"incident_key"`
				Service     struct{ ID, Type string }
			}
		}](r)
		switch incident := body.Incident; {
		case r.Header.Get("From") != requester:
			invalid("Requester User Not Found")
		case incident.Service.ID != service || incident.Service.Type != "service_reference":
			invalid("Service not found")
		case !ok || incident.Type != "incident" || !validIncidentTitle(incident.Title):
			invalid("Title is not valid")
		case open[incident.Key]:
			invalid("Open incident with matching dedup key already exists on this service")
		default:
			open[incident.Key] = incident.Key != ""
			v.receive(incident.Title)
			reply(w, http.StatusCreated, object{"incident": object{"id": "Q1"}})
		}
	})
	return v
}

func validIncidentTitle(title string) bool {
	return title != "" && len(title) <= 1024 && !strings.Contains(title, Unacceptable)
}
