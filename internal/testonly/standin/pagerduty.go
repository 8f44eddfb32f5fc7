package standin

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
)

// Resolved comes before an incident's title in what PagerDuty receives when that is resolved.
const Resolved = "resolved: "

const (
	pagerDutyService   = "PABC123"
	pagerDutyRequester = "oncall@example.com"
)

// pagerDuty is an account with one service.
type pagerDuty struct {
	*Vendor
	// open holds the incidents that are not resolved, by their keys.
	open   map[string]incident
	opened int
}

type incident struct{ id, title string }

// NewPagerDuty returns the REST API of an account with one service. It receives incidents' titles.
func NewPagerDuty(clock clockwork.Clock) *Vendor {
	p := newPagerDuty(clock, endpoint(map[string]string{
		"service_id": pagerDutyService,
		"from_email": pagerDutyRequester,
	}))
	p.route("GET /abilities", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusOK, object{"abilities": []string{"teams"}})
	})
	p.route("POST /incidents", p.create)
	p.route("GET /incidents", p.find)
	p.route("PUT /incidents/{id}", p.update)
	return p.Vendor
}

// NewPagerDutyEvents is [NewPagerDuty] with the Events API v2. Its secrets are integration keys.
func NewPagerDutyEvents(clock clockwork.Clock) *Vendor {
	p := newPagerDuty(clock, func(url string) map[string]string {
		return map[string]string{"api_endpoint": url, "events_endpoint": url}
	})
	p.mux.HandleFunc("POST /v2/enqueue", p.enqueue)
	return p.Vendor
}

func newPagerDuty(clock clockwork.Clock, settings func(string) map[string]string) *pagerDuty {
	v := newVendor(clock, "pagerduty", types.CredentialAPIToken, "", settings)
	v.rateLimited = func(w http.ResponseWriter, wait time.Duration) {
		w.Header().Set("Ratelimit-Reset", seconds(wait))
		w.WriteHeader(http.StatusTooManyRequests)
	}
	return &pagerDuty{Vendor: v, open: map[string]incident{}}
}

func (p *pagerDuty) route(pattern string, handle http.HandlerFunc) {
	p.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		switch access := p.header(r, "Token token="); {
		case access == unknown:
			w.WriteHeader(http.StatusUnauthorized)
		case access == powerless:
			pagerDutyError(w, http.StatusForbidden, 2010, "Access Denied")
		case r.Header.Get("Accept") != "application/vnd.pagerduty+json;version=2":
			w.WriteHeader(http.StatusNotAcceptable)
		case r.Method != http.MethodGet && r.Header.Get("From") != pagerDutyRequester:
			pagerDutyError(w, http.StatusBadRequest, 2001, "Requester User Not Found")
		default:
			handle(w, r)
		}
	})
}

func (p *pagerDuty) create(w http.ResponseWriter, r *http.Request) {
	body, ok := readJSON[struct {
		Incident struct {
			Type, Title string
			Key         string `json:"incident_key"`
			Service     struct{ ID, Type string }
		}
	}](r)
	asked := body.Incident
	_, isOpen := p.open[asked.Key]
	switch {
	case asked.Service.ID != pagerDutyService || asked.Service.Type != "service_reference":
		pagerDutyError(w, http.StatusBadRequest, 2001, "Service not found")
	case !ok || asked.Type != "incident" || !validIncident(asked.Key, asked.Title):
		pagerDutyError(w, http.StatusBadRequest, 2001, "Title is not valid")
	case isOpen:
		pagerDutyError(w, http.StatusBadRequest, 2002,
			"Open incident with matching dedup key already exists on this service")
	default:
		reply(w, http.StatusCreated, object{"incident": object{"id": p.trigger(asked.Key, asked.Title)}})
	}
}

func (p *pagerDuty) find(w http.ResponseWriter, r *http.Request) {
	key := r.URL.Query().Get("incident_key")
	found := []object{}
	if open, ok := p.open[key]; ok {
		found = append(found, object{"id": open.id, "incident_key": key, "status": "triggered"})
	}
	reply(w, http.StatusOK, object{"incidents": found, "more": false})
}

func (p *pagerDuty) update(w http.ResponseWriter, r *http.Request) {
	body, ok := readJSON[struct{ Incident struct{ Type, Status string } }](r)
	if !ok || body.Incident.Type != "incident_reference" || body.Incident.Status != "resolved" {
		pagerDutyError(w, http.StatusBadRequest, 2001, "Status is not valid")
		return
	}
	for key, open := range p.open {
		if open.id == r.PathValue("id") {
			p.resolve(key)
			reply(w, http.StatusOK, object{"incident": object{"id": open.id, "status": "resolved"}})
			return
		}
	}
	pagerDutyError(w, http.StatusNotFound, 2100, "Not Found")
}

func (p *pagerDuty) enqueue(w http.ResponseWriter, r *http.Request) {
	event, ok := readJSON[struct {
		RoutingKey string `json:"routing_key"`
		Action     string `json:"event_action"`
		Key        string `json:"dedup_key"`
		Payload    struct{ Summary, Source, Severity string }
	}](r)
	payload := event.Payload
	isComplete := payload.Source != "" && payload.Severity != "" && validIncident(event.Key, payload.Summary)
	switch {
	case ok && p.try(p.ID, event.RoutingKey) != granted:
		http.Error(w, "Invalid routing key", http.StatusBadRequest)
		return
	case event.Action == "trigger" && isComplete:
		p.trigger(event.Key, payload.Summary)
	case event.Action == "resolve" && event.Key != "":
		p.resolve(event.Key)
	default:
		reply(w, http.StatusBadRequest, object{"status": "invalid event", "message": "Event object is invalid"})
		return
	}
	reply(w, http.StatusAccepted, object{"status": "success", "message": "Event processed", "dedup_key": event.Key})
}

// trigger returns the ID of the open incident with that key, which it opens if need be.
func (p *pagerDuty) trigger(key, title string) string {
	if _, isOpen := p.open[key]; !isOpen {
		p.opened++
		p.open[key] = incident{id: "Q" + strconv.Itoa(p.opened), title: title}
		p.receive(title)
	}
	return p.open[key].id
}

func (p *pagerDuty) resolve(key string) {
	if open, isOpen := p.open[key]; isOpen {
		delete(p.open, key)
		p.receive(Resolved + open.title)
	}
}

func validIncident(key, title string) bool {
	return key != "" && len(key) <= 255 && title != "" && len(title) <= 1024 && !strings.Contains(title, Unacceptable)
}

func pagerDutyError(w http.ResponseWriter, status, code int, why string) {
	reply(w, status, object{"error": object{"message": "Request failed", "code": code, "errors": []string{why}}})
}
