package standin

import (
	"crypto/rand"
	"net/http"
	"time"
)

// gitlabOwnerID is the ID of the group or project that a bot belongs to.
const gitlabOwnerID = "77"

type gitlabToken struct {
	id      int
	expires time.Time
}

func (t gitlabToken) hasExpired(now time.Time) bool {
	return !t.expires.IsZero() && !now.Before(t.expires)
}

// RotateCalls counts the requests to a path that rotates, whatever came of them.
func (g *GitLab) RotateCalls() (n int) {
	g.Update(func() { n = g.rotateCalls })
	return n
}

func (g *GitLab) token(secret string) gitlabToken {
	if _, known := g.tokens[secret]; !known {
		g.addToken(secret, g.Expires.UTC().Truncate(24*time.Hour))
	}
	return g.tokens[secret]
}

func (g *GitLab) addToken(secret string, expires time.Time) {
	g.tokens[secret] = gitlabToken{id: 100 + len(g.tokens), expires: expires}
}

func (g *GitLab) tokenObject(secret string) object {
	token := g.token(secret)
	described := object{
		"id": token.id, "name": "plugsafe", "active": true, "revoked": false,
		"scopes": g.scopesOf(secret), "user_id": 9, "expires_at": nil,
	}
	if !token.expires.IsZero() {
		described["expires_at"] = token.expires.Format(time.DateOnly)
	}
	return described
}

func (g *GitLab) describeToken(w http.ResponseWriter, r *http.Request) {
	if g.admit(w, r) {
		reply(w, http.StatusOK, g.tokenObject(r.Header.Get("PRIVATE-TOKEN")))
	}
}

func (g *GitLab) describeUser(w http.ResponseWriter, r *http.Request) {
	if !g.admit(w, r, "api", "read_api", "read_user") {
		return
	}
	username := "user9"
	if g.Owner != "" {
		username = g.Owner + "_" + gitlabOwnerID + "_bot_5f3a"
	}
	reply(w, http.StatusOK, object{"id": 9, "username": username, "bot": g.Owner != ""})
}

func (g *GitLab) rotate(w http.ResponseWriter, r *http.Request) {
	g.rotateCalls++
	old := r.Header.Get("PRIVATE-TOKEN")
	g.detectReuse(old)
	if !g.admit(w, r, "api", "self_rotate") {
		return
	}
	expires, isAllowed := g.wantedExpiry(r)
	switch {
	case r.Method != http.MethodPost, !g.fitsPath(r):
		reply(w, http.StatusMethodNotAllowed, object{"message": "405 Method Not Allowed"})
	case !isAllowed:
		reply(w, http.StatusBadRequest, object{"message": "400 Bad request - Expiration date is not allowed"})
	default:
		secret := "glpat-" + rand.Text()
		g.replaceSecret(old, secret)
		g.addToken(secret, expires)
		made := g.tokenObject(secret)
		made["token"] = secret
		reply(w, http.StatusOK, made)
	}
}

// detectReuse revokes the live descendant of a token that has been rotated before.
func (g *GitLab) detectReuse(secret string) {
	for _, s := range g.swaps {
		if s.from == secret {
			secret = s.to
			delete(g.secrets, secret)
		}
	}
}

func (g *GitLab) fitsPath(r *http.Request) bool {
	if owners := r.PathValue("owners"); owners != "" {
		return owners == g.Owner+"s" && r.PathValue("id") == gitlabOwnerID
	}
	return g.Owner == "" || !g.TurnsBotsAway
}

// wantedExpiry is in a week if the request names no day.
func (g *GitLab) wantedExpiry(r *http.Request) (expires time.Time, isAllowed bool) {
	today := g.clock.Now().UTC().Truncate(24 * time.Hour)
	body, _ := readJSON[map[string]string](r)
	if body["expires_at"] == "" {
		return today.AddDate(0, 0, 7), true
	}
	expires, err := time.Parse(time.DateOnly, body["expires_at"])
	return expires, err == nil && expires.After(today) && !expires.After(today.AddDate(0, 0, g.MaxDays))
}
