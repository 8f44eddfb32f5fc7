package services

import (
	"errors"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
)

// The errors of storage, for [errors.Is].
var (
	// ErrStale means that something which a write relied on has changed, and
	// that nothing was written. Read again, decide again and try again.
	ErrStale error = &trace.CompareFailedError{Message: "the record changed since it was read"}
	// ErrRepeated means that [Actor.RequestID] has been used, and that nothing was written.
	ErrRepeated error = &trace.CompareFailedError{Message: "a request with this ID was handled before"}
	// ErrUnreadable means that a secret's record is damaged, or was moved or rebound.
	ErrUnreadable = errors.New("the stored record does not decrypt")
)

// Actor is who asks storage for a write or a secret. It goes in the audit events.
type Actor struct {
	// User is the person, or else the program, that acts. It is required.
	User string
	// Identity is the proxy that speaks for User, if one does.
	Identity   string
	RemoteAddr string
	// RequestID is optional. Of the writes that carry the same one within 15
	// minutes, one is applied and the others fail with [ErrRepeated].
	RequestID string
	// Scope is optional. To a write, a plugin outside it does not exist.
	Scope *types.Scope
}

// Stamp is [events.Stamp] for an event that a has caused.
func (a Actor) Stamp(event types.Event, now time.Time) types.Event {
	event.User = text.Clip(a.User, types.MaxNameBytes)
	event.Identity = text.Clip(a.Identity, types.MaxNameBytes)
	event.RemoteAddr = text.Clip(a.RemoteAddr, types.MaxNameBytes)
	return events.Stamp(event, now)
}
