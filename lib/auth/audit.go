package auth

import (
	"context"
	"encoding/json"
	"errors"
	"regexp"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/internal/util/throttle"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

const maxHostEventBytes = 16 << 10

// actor is a caller, with what one call says about itself.
type actor struct {
	Caller
	// person is the one for whom a proxy calls.
	person string
	// requestID and retry make a repeated write safe.
	requestID string
	retry     bool
}

// user is the name that the audit log gives for a call.
func (a actor) user() string {
	if a.person != "" {
		return a.person
	}
	return a.Name
}

// event returns a failure, or a success if the caller has said so, by actor.
func (s *Server) event(by actor, event types.Event) types.Event {
	event.User, event.RemoteAddr = text.Clip(by.user(), types.MaxNameBytes), text.Clip(by.RemoteAddr, types.MaxNameBytes)
	if by.person != "" {
		event.Identity = text.Clip(by.Name, types.MaxNameBytes)
	}
	return events.Stamp(event, s.cfg.Clock.Now())
}

// trail is that of a write with one event.
func (s *Server) trail(by actor, eventType, name, message string) local.Trail {
	return local.Trail{Events: []types.Event{s.event(by, types.Event{Type: eventType, Name: name, Message: message, Success: true})}}
}

// pluginEvent is a success that concerns plugin, or its credential called name.
func (s *Server) pluginEvent(by actor, eventType string, plugin *types.Plugin, name, message string) types.Event {
	return s.event(by, types.Event{
		Type: eventType, Name: name, Plugin: plugin.Metadata.Name, PluginType: plugin.Spec.Type, Message: message, Success: true,
	})
}

// denials keeps refused calls from filling the store, or from pushing other
// events out of the retained log.
type denials struct {
	each, all throttle.Limiter
	// unrecorded counts those since the last that was recorded.
	unrecorded atomic.Int64
}

func newDenials() *denials {
	return &denials{
		each: throttle.Limiter{Burst: 100, Interval: time.Minute},
		all:  throttle.Limiter{Burst: 1000, Interval: 10 * time.Second},
	}
}

// recordDenial counts a refusal, and audits it unless there were too many from source.
func (s *Server) recordDenial(ctx context.Context, source string, by actor, event types.Event) {
	s.metrics.denials.Inc()
	if now := s.cfg.Clock.Now(); !s.denials.each.Take(source, now) || !s.denials.all.Take("", now) {
		s.denials.unrecorded.Add(1)
		return
	}
	if skipped := s.denials.unrecorded.Swap(0); skipped > 0 {
		event.Details = map[string]string{"unrecorded_before": strconv.FormatInt(skipped, 10)}
	}
	event.Name, event.Message = text.Clip(event.Name, types.MaxNameBytes), text.Clip(event.Message, 500)
	if err := s.store.AppendEvents(ctx, s.event(by, event)); err != nil && ctx.Err() == nil {
		s.cfg.Log.WithError(err).Warn("A denial could not be recorded.")
	}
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
	event = events.Stamp(event, s.cfg.Clock.Now())
	if encoded, err := json.Marshal(event); err != nil || len(encoded) > maxHostEventBytes {
		return trace.LimitExceeded("the event is larger than the limit of 16 KiB")
	}
	return trace.Wrap(s.store.AppendEvents(ctx, event))
}

func (s *Server) verifyEvents(ctx context.Context, head string) (types.AuditReport, error) {
	// Sealing first makes the printed head cover all that has happened. A full or
	// damaged store cannot seal, and is still to be verified.
	if err := s.store.SealEvents(ctx); err != nil && !errors.Is(err, local.ErrFull) && !trace.IsTrustError(err) {
		return types.AuditReport{}, trace.Wrap(err)
	}
	return s.store.VerifyEvents(ctx, head)
}
