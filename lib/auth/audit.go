package auth

import (
	"context"
	"encoding/json"
	"errors"
	"regexp"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

const maxHostEventBytes = 16 << 10

// record stores an event that accompanies no other write.
func (s *Server) record(ctx context.Context, by services.Actor, event types.Event) error {
	return trace.Wrap(s.recorder.AppendEvents(ctx, by.Stamp(event, s.cfg.Clock.Now())))
}

// trail is that of a write with one event.
func (s *Server) trail(by services.Actor, eventType, name, message string) backend.Trail {
	event := types.Event{Type: eventType, Name: name, Message: message, Success: true}
	return backend.Trail{Events: []types.Event{by.Stamp(event, s.cfg.Clock.Now())}, RequestID: by.RequestID}
}

var hostEventType = regexp.MustCompile(`^[a-z0-9][a-z0-9_.-]{0,63}$`)

// EmitEvent adds one of the host's own events to the audit log, from where the
// notifying plugins deliver it. The server sets its UID, time and code.
func (s *Server) EmitEvent(ctx context.Context, event types.Event) error {
	if !hostEventType.MatchString(event.Type) {
		return types.BadField("event", "must be up to 64 lower-case letters, digits and . _ -")
	}
	if events.Reserved(event.Type) {
		return types.BadField("event", "is reserved for Plugsafe's own events")
	}
	event = events.StampHosts(event, s.cfg.Clock.Now())
	if encoded, err := json.Marshal(event); err != nil || len(encoded) > maxHostEventBytes {
		return trace.LimitExceeded("the event is larger than the limit of 16 KiB")
	}
	return trace.Wrap(s.recorder.AppendEvents(ctx, event))
}

func (s *Server) verifyEvents(ctx context.Context, head string) (types.AuditReport, error) {
	// Sealing first makes the printed head cover all that has happened. A full or
	// damaged store cannot seal, and is still to be verified.
	err := s.store.Audit.Seal(ctx)
	cannotSeal := errors.Is(err, backend.ErrFull) || trace.IsTrustError(err)
	if err != nil && !cannotSeal {
		return types.AuditReport{}, trace.Wrap(err)
	}
	return s.store.Audit.Verify(ctx, head)
}
