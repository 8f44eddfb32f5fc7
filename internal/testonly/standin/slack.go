package standin

import (
	"crypto/rand"
	"html/template"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Slack is a workspace with one channel, and an app that rotates its tokens.
type Slack struct {
	*Vendor
	// AllowHTTPRedirect admits what Slack does not, for a demo without a certificate.
	AllowHTTPRedirect bool
	// Refreshes counts the refresh tokens that were spent, and Throttled the posts that came too fast.
	Refreshes, Throttled int

	// codes maps each unused code to its redirect address.
	codes         map[string]string
	refreshTokens map[string]bool
	lastPost      time.Time
}

// The app and the channel.
const (
	SlackClientID     = "1111.2222"
	SlackClientSecret = "stand-in-CANARY-client-secret"
	SlackChannel      = "#security"
	// SlackInstall is the secret to revoke to end all tokens from the OAuth flow.
	SlackInstall = "the installation"

	slackTokenLifetime = 12 * time.Hour
)

func slackApp(url string) plugins.OAuthApp {
	return plugins.OAuthApp{
		ClientID:     SlackClientID,
		ClientSecret: types.NewSecret(SlackClientSecret),
		Settings:     map[string]string{"api_endpoint": url + "/api"},
	}
}

// NewSlack returns a workspace.
func NewSlack(clock clockwork.Clock) *Slack {
	s := &Slack{codes: map[string]string{}, refreshTokens: map[string]bool{}}
	s.Vendor = newVendor(clock, "slack", types.CredentialAPIToken, "", func(url string) map[string]string {
		return map[string]string{"api_endpoint": url + "/api", "channel": SlackChannel}
	})
	s.App = slackApp
	s.mux.HandleFunc("GET /oauth/v2/authorize", s.authorize)
	s.mux.HandleFunc("POST /api/oauth.v2.access", s.access)
	s.mux.HandleFunc("POST /api/auth.test", func(w http.ResponseWriter, r *http.Request) {
		if access := s.token(w, r); access != unknown {
			w.Header().Set("X-OAuth-Scopes", slackScopes[access])
			reply(w, http.StatusOK, object{"ok": true, "team": "Example", "user_id": "U1", "bot_id": "B1"})
		}
	})
	s.mux.HandleFunc("POST /api/chat.postMessage", s.post)
	return s
}

var slackScopes = map[access]string{powerless: "channels:read", granted: "channels:read,chat:write"}

func slackError(w http.ResponseWriter, name string) {
	reply(w, http.StatusOK, object{"ok": false, "error": name})
}

// token answers the request itself if the token is unknown.
func (s *Slack) token(w http.ResponseWriter, r *http.Request) access {
	access := max(s.header(r, "Bearer "), s.bearer(r))
	if access == unknown {
		slackError(w, "invalid_auth")
	}
	return access
}

func (s *Slack) post(w http.ResponseWriter, r *http.Request) {
	switch access := s.token(w, r); {
	case access == unknown:
	case access == powerless:
		slackError(w, "missing_scope")
	case r.PostFormValue("channel") != SlackChannel:
		slackError(w, "channel_not_found")
	case r.PostFormValue("text") == "":
		slackError(w, "no_text")
	case s.clock.Since(s.lastPost) < time.Second:
		s.Throttled++
		s.rateLimited(w, time.Second)
	default:
		s.lastPost = s.clock.Now()
		s.receive(r.PostFormValue("text"))
		reply(w, http.StatusOK, object{"ok": true, "channel": "C1", "ts": "1700000000.000100"})
	}
}

var consentPage = template.Must(template.New("").Parse(`<!doctype html><title>Stand-in for Slack</title>
<h1>Stand-in for Slack</h1><p>Plugsafe asks to post messages in your workspace.</p>
<p><a id="allow" href="{{.Allow}}">Allow</a> · <a id="deny" href="{{.Deny}}">Deny</a></p>`))

func (s *Slack) authorize(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	redirect := query.Get("redirect_uri")
	scopes := strings.Split(query.Get("scope"), ",")
	redirectAllowed := strings.HasPrefix(redirect, "https://") || s.AllowHTTPRedirect
	if query.Get("client_id") != SlackClientID || !slices.Contains(scopes, "chat:write") ||
		!redirectAllowed {
		http.Error(w, "The client ID, the scope or the redirect address is wrong.", http.StatusBadRequest)
		return
	}
	code, back := rand.Text(), redirect+"?state="+url.QueryEscape(query.Get("state"))
	s.codes[code] = redirect
	_ = consentPage.Execute(w, struct{ Allow, Deny string }{back + "&code=" + code, back + "&error=access_denied"})
}

func (s *Slack) access(w http.ResponseWriter, r *http.Request) {
	id, secret, ok := r.BasicAuth()
	if !ok {
		id, secret = r.PostFormValue("client_id"), r.PostFormValue("client_secret")
	}
	code := r.PostFormValue("code")
	refresh := r.PostFormValue("refresh_token")
	refreshing := r.PostFormValue("grant_type") == "refresh_token"
	switch {
	case id != SlackClientID:
		slackError(w, "invalid_client_id")
	case secret != SlackClientSecret:
		slackError(w, "bad_client_secret")
	case refreshing && (!s.refreshTokens[refresh] || s.secrets[SlackInstall] == unknown):
		slackError(w, "invalid_refresh_token")
	case !refreshing && s.codes[code] == "":
		slackError(w, "invalid_code")
	case !refreshing && s.codes[code] != r.PostFormValue("redirect_uri"):
		slackError(w, "bad_redirect_uri")
	default:
		if refreshing {
			s.Refreshes++
		}
		delete(s.codes, code)
		delete(s.refreshTokens, refresh)
		refresh = "xoxe-1-CANARYBIRD" + rand.Text()
		s.refreshTokens[refresh] = true
		s.secrets[SlackInstall] = granted
		reply(w, http.StatusOK, object{
			"ok":            true,
			"token_type":    "bot",
			"scope":         "chat:write",
			"enterprise":    nil,
			"team":          object{"id": "T1", "name": "Example"},
			"access_token":  s.startSession("xoxe.xoxb-CANARYBIRD", SlackInstall, slackTokenLifetime),
			"refresh_token": refresh,
			"expires_in":    slackTokenLifetime.Seconds(),
		})
	}
}
