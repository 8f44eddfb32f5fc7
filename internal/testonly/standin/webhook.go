package standin

import (
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
)

// Unacceptable is a word for which the stand-ins that take events refuse one for good.
const Unacceptable = "unacceptable"

// NewWebhook returns a receiver that takes all three kinds of credential. It
// receives each event but a ping, as JSON.
func NewWebhook(clock clockwork.Clock) *Vendor {
	v := newVendor(clock, "webhook", types.CredentialAPIToken, "plugsafe", func(url string) map[string]string {
		return map[string]string{"api_endpoint": url + "/events", "token_url": url + "/token"}
	})
	v.mux.HandleFunc("POST /token", func(w http.ResponseWriter, r *http.Request) {
		id, secret, _ := r.BasicAuth()
		v.grantClient(w, r, id, secret, http.StatusUnauthorized, time.Hour)
	})
	v.mux.HandleFunc("POST /events", func(w http.ResponseWriter, r *http.Request) {
		event, ok := readJSON[types.Event](r)
		keyedByUID := event.UID != "" && event.UID == r.Header.Get("Idempotency-Key")
		switch access := max(v.header(r, "Bearer "), v.bearer(r), v.basic(r)); {
		case access == unknown:
			http.Error(w, "unknown credential "+r.Header.Get("Authorization"), http.StatusUnauthorized)
		case access == powerless:
			w.WriteHeader(http.StatusForbidden)
		case !ok || !keyedByUID || strings.Contains(event.Message, Unacceptable):
			w.WriteHeader(http.StatusUnprocessableEntity)
		default:
			if encoded, err := json.Marshal(event); err == nil && event.Type != "plugsafe.ping" {
				v.receive(string(encoded))
			}
			w.WriteHeader(http.StatusNoContent)
		}
	})
	return v
}
