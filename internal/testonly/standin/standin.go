// Package standin imitates the vendors' APIs for tests and the demo. Each
// stand-in is strict about what its vendor documents, and echoes a wrong secret
// as vendors do. None was compared with the live service.
package standin

import (
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Vendor is what all stand-ins have in common. Its handlers run one at a time.
type Vendor struct {
	// Type is the plugin type that it serves.
	Type string
	// Settings returns a plugin's settings for a stand-in that listens at url.
	Settings func(url string) map[string]string
	// Kind and ID are what goes with a secret to make a credential that it knows.
	Kind types.CredentialKind
	ID   string

	// App returns the OAuth app of a stand-in that has one.
	App func(url string) plugins.OAuthApp

	clock clockwork.Clock
	mux   *http.ServeMux
	// credential is set where a secret only stands for the credential, as for a key.
	credential func(secret string) types.Credential
	// rateLimited writes the vendor's form of a 429 that lasts for wait.
	rateLimited func(w http.ResponseWriter, wait time.Duration)

	mu       sync.Mutex
	secrets  map[string]access
	sessions map[string]session
	tries    map[string][]time.Time
	swaps    []swap
	down     bool
	limited  time.Time
	lag      time.Duration
	requests int
	received []string
	before   func(*http.Request)
	notify   func(message string)

	interception interception
}

// All returns a stand-in for each built-in type, with sample data. They let
// OAuth come back to a page without TLS, as the demo has none.
func All(clock clockwork.Clock) []*Vendor {
	slack := NewSlack(clock)
	slack.AllowHTTPRedirect = true
	return []*Vendor{
		NewEntraID(clock).Vendor,
		NewGitLab(clock).Vendor,
		NewGoogle(clock).Vendor,
		NewJamf(clock).Vendor,
		NewJira(clock),
		NewOkta(clock).Vendor,
		NewOpenAI(clock),
		NewPagerDuty(clock),
		slack.Vendor,
		NewWebhook(clock),
	}
}

func newVendor(
	clock clockwork.Clock, typ string, kind types.CredentialKind, id string,
	settings func(string) map[string]string,
) *Vendor {
	return &Vendor{
		Type: typ, Kind: kind, ID: id, Settings: settings, clock: clock, mux: http.NewServeMux(),
		secrets: map[string]access{}, sessions: map[string]session{}, tries: map[string][]time.Time{},
		rateLimited: func(w http.ResponseWriter, wait time.Duration) {
			w.Header().Set("Retry-After", seconds(wait))
			w.WriteHeader(http.StatusTooManyRequests)
		},
	}
}

func (v *Vendor) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	v.mu.Lock()
	before := v.before
	v.mu.Unlock()
	if before != nil {
		before(r)
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.requests++
	w.Header().Set("Date", v.clock.Now().UTC().Format(http.TimeFormat))
	switch wait := v.clock.Until(v.limited); {
	case v.interception.takes(r):
		v.interception.instead(w, r)
	case v.down:
		http.Error(w, "<html>Service Unavailable</html>", http.StatusServiceUnavailable)
	case wait > 0:
		v.rateLimited(w, wait)
	default:
		v.mux.ServeHTTP(w, r)
	}
}

// Update runs change between two requests. A stand-in's exported fields are
// safe to touch only there, or before it serves.
func (v *Vendor) Update(change func()) {
	v.mu.Lock()
	defer v.mu.Unlock()
	change()
}

// SetDown starts or ends an outage.
func (v *Vendor) SetDown(down bool) { v.Update(func() { v.down = down }) }

// LimitFor answers 429 for the next d.
func (v *Vendor) LimitFor(d time.Duration) { v.Update(func() { v.limited = v.clock.Now().Add(d) }) }

// Before has hook see, and hold up, each request before it is served.
func (v *Vendor) Before(hook func(*http.Request)) { v.Update(func() { v.before = hook }) }

// OnReceive has notify told of each message as it arrives.
func (v *Vendor) OnReceive(notify func(message string)) { v.Update(func() { v.notify = notify }) }

// Requests counts the requests so far.
func (v *Vendor) Requests() (n int) {
	v.Update(func() { n = v.requests })
	return n
}

// Received returns the messages, incidents, issues or questions that were accepted.
func (v *Vendor) Received() (messages []string) {
	v.Update(func() { messages = slices.Clone(v.received) })
	return messages
}

func (v *Vendor) receive(message string) {
	v.received = append(v.received, message)
	if v.notify != nil {
		v.notify(message)
	}
}

// object is a piece of a vendor's JSON, whose shapes are not worth a type each.
type object = map[string]any

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}

func readJSON[T any](r *http.Request) (body T, ok bool) {
	ok = r.Header.Get("Content-Type") == "application/json" && json.NewDecoder(r.Body).Decode(&body) == nil
	return body, ok
}

func number(r *http.Request, name string, fallback int) int {
	if n, err := strconv.Atoi(r.URL.Query().Get(name)); err == nil && n >= 0 {
		return n
	}
	return fallback
}

// window returns up to size items from offset on.
func window[T any](items []T, offset, size int) []T {
	return items[min(offset, len(items)):min(offset+size, len(items))]
}

func seconds(d time.Duration) string { return strconv.Itoa(int((d + time.Second - 1) / time.Second)) }

func endpoint(extra map[string]string) func(string) map[string]string {
	return func(url string) map[string]string {
		settings := map[string]string{"api_endpoint": url}
		maps.Copy(settings, extra)
		return settings
	}
}
