package discord_test

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"sync"
)

// vendor stands in for Discord.
type vendor struct {
	// tokens and posts are sets.
	tokens, posts sync.Map
}

func newVendor(tokens ...string) *vendor {
	v := new(vendor)
	for _, token := range tokens {
		v.tokens.Store(token, true)
	}
	return v
}

func (v *vendor) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	token, isBot := strings.CutPrefix(r.Header.Get("Authorization"), "Bot ")
	var message struct{ Content string }
	switch _, known := v.tokens.Load(token); {
	case !isBot || !known:
		w.WriteHeader(http.StatusUnauthorized)
	case !strings.HasPrefix(r.UserAgent(), "DiscordBot ("):
		w.WriteHeader(http.StatusForbidden)
	case r.URL.Path == "/users/@me":
		_, _ = io.WriteString(w, `{"id": "1"}`)
	case r.URL.Path != "/channels/42/messages":
		w.WriteHeader(http.StatusNotFound)
	case json.NewDecoder(r.Body).Decode(&message) != nil || len(message.Content) > 2000:
		w.WriteHeader(http.StatusBadRequest)
	default:
		v.posts.Store(message.Content, true)
		_, _ = io.WriteString(w, `{"id": "2"}`)
	}
}

func (v *vendor) got(content string) bool {
	_, ok := v.posts.Load(content)
	return ok
}

func settings(url string) map[string]string {
	return map[string]string{"api_endpoint": url, "channel_id": "42"}
}
