package auth

import (
	"crypto/sha256"
	"encoding/base64"
	"net/netip"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/services"
)

// actor is a caller, with what one call says about itself.
type actor struct {
	Caller
	// person is the one for whom a proxy calls, or who calls with a login.
	person string
	// client describes the browser of the first, and login is that of the second.
	client string
	login  *accounts.Holder
	// requestID and retry make a repeated write safe.
	requestID string
	retry     bool
}

// headers returns the values that a call's metadata has for a key.
type headers func(key string) []string

func (h headers) last(key string) string {
	values := h(key)
	if len(values) == 0 {
		return ""
	}
	return text.Clip(text.Line(values[len(values)-1]), types.MaxNameBytes)
}

// speakingFor adds the person whom a call names. Only a proxy is believed.
func (a actor) speakingFor(h headers) actor {
	if a.Role != types.RoleProxy {
		return a
	}
	a.person = h.last(wire.UserKey)
	a.client = h.last(wire.UserClientKey)
	if given := h.last(wire.UserAddrKey); given != "" {
		if addr, err := netip.ParseAddr(given); err == nil {
			a.RemoteAddr = addr.String()
		}
	}
	return a
}

// audited is the actor as the audit log names it, and as storage confines it.
func (a actor) audited() services.Actor {
	if a.person == "" {
		return services.Actor{User: a.Name, RemoteAddr: a.RemoteAddr, Scope: a.Scope}
	}
	return services.Actor{User: a.person, Identity: a.Name, RemoteAddr: a.RemoteAddr, Scope: a.Scope}
}

// describe leaves out whom a proxy speaks for.
func (a actor) describe() types.CallerInfo {
	if a.login != nil {
		return types.CallerInfo{Name: a.person, Role: a.Role, Method: methodOf(a.login)}
	}
	return types.CallerInfo{Name: a.Name, Role: a.Role, Scope: a.Scope}
}

// requesting is [actor.audited] with the request's ID in the store, if the caller
// gave one. An ID from another caller, or for another operation, is another request.
func (a actor) requesting(subject string) services.Actor {
	author := a.audited()
	if a.requestID != "" {
		sum := sha256.Sum256([]byte(a.describe().Name + "\x00" + subject + "\x00" + a.requestID))
		author.RequestID = base64.RawURLEncoding.EncodeToString(sum[:15])
	}
	return author
}

// sourceOf tells callers apart for the limits on their events.
func sourceOf(by services.Actor) string { return by.Identity + "/" + by.User }
