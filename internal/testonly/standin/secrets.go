package standin

import (
	"crypto/rand"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
)

// access is what a secret may do.
type access int

const (
	unknown access = iota
	// powerless is a valid secret without the permission that the plugin needs.
	powerless
	granted
)

// session is a token that was traded for a secret, and dies with it.
type session struct {
	secret  string
	expires time.Time
}

// Accept makes secret valid, and returns the credential that holds it.
func (v *Vendor) Accept(secret string) types.Credential {
	v.Update(func() { v.secrets[secret] = granted })
	return v.Credential(secret)
}

// Credential returns the credential that holds secret, valid or not.
func (v *Vendor) Credential(secret string) types.Credential {
	if v.credential != nil {
		return v.credential(secret)
	}
	return types.NewCredential(v.Kind, v.ID, types.NewSecret(secret))
}

// Forbid makes secret valid, without the permission that the plugin needs.
func (v *Vendor) Forbid(secret string) { v.Update(func() { v.secrets[secret] = powerless }) }

// Revoke ends secret and its sessions.
func (v *Vendor) Revoke(secret string) { v.Update(func() { delete(v.secrets, secret) }) }

// ValidSecrets returns those that have not been revoked or replaced, in order.
func (v *Vendor) ValidSecrets() (secrets []string) {
	v.Update(func() { secrets = slices.Sorted(maps.Keys(v.secrets)) })
	return secrets
}

// EndSessions voids all tokens that were traded for a secret.
func (v *Vendor) EndSessions() { v.Update(func() { clear(v.sessions) }) }

// Tries counts how often secret itself was presented.
func (v *Vendor) Tries(secret string) int { return len(v.TriedAt(secret)) }

// TriedAt returns the time of each of those tries.
func (v *Vendor) TriedAt(secret string) (times []time.Time) {
	v.Update(func() { times = slices.Clone(v.tries[secret]) })
	return times
}

func (v *Vendor) try(id, secret string) access {
	v.tries[secret] = append(v.tries[secret], v.clock.Now())
	if id != v.ID {
		return unknown
	}
	return v.accessOf(secret)
}

// header judges a secret that follows prefix in the Authorization header.
func (v *Vendor) header(r *http.Request, prefix string) access {
	secret, ok := strings.CutPrefix(r.Header.Get("Authorization"), prefix)
	if !ok {
		return unknown
	}
	return v.try(v.ID, secret)
}

func (v *Vendor) basic(r *http.Request) access {
	id, secret, _ := r.BasicAuth()
	return v.try(id, secret)
}

func (v *Vendor) startSession(prefix, secret string, lifetime time.Duration) string {
	token := prefix + rand.Text()
	v.sessions[token] = session{secret: secret, expires: v.clock.Now().Add(lifetime)}
	return token
}

// bearer judges a session's token.
func (v *Vendor) bearer(r *http.Request) access {
	if secret, ok := v.behindBearer(r); ok {
		return v.accessOf(secret)
	}
	return unknown
}

// behindBearer returns the secret that a live session's token was traded for.
func (v *Vendor) behindBearer(r *http.Request) (secret string, ok bool) {
	token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	s := v.sessions[token]
	return s.secret, ok && v.clock.Now().Before(s.expires)
}

// grantClient answers a client credentials grant, and refuses a wrong secret with status.
func (v *Vendor) grantClient(
	w http.ResponseWriter, r *http.Request, id, secret string, status int, lifetime time.Duration,
) {
	switch {
	case r.PostFormValue("grant_type") != "client_credentials":
		reply(w, http.StatusBadRequest, object{"error": "unsupported_grant_type"})
	case v.try(id, secret) == unknown:
		reply(w, status, object{"error": "invalid_client", "error_description": "Invalid client secret " + secret})
	default:
		reply(w, http.StatusOK, object{
			"access_token": v.startSession("", secret, lifetime),
			"token_type":   "Bearer",
			"expires_in":   lifetime.Seconds(),
		})
	}
}
