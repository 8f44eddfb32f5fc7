package manager

import (
	"context"
	"errors"
	"fmt"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/lib/events"
)

const (
	// retriesAtOnce is how many refusals end a round of retries. The next round goes on from there.
	retriesAtOnce = 50
	// lastTries is more than one, as one bad node behind a load balancer refuses and accepts by turns.
	lastTries = 3
)

var errRoundOver = errors.New("the round of retries is over")

// hold is the time from a refusal until the vendor accepts an event. All that the
// follower has seen since, and that is still in the outbox, was refused.
//
// A refusal may be about the event, or about a setting or a gateway that would
// refuse any. So an event is given up only when the vendor refuses it again after
// accepting a later one. That evidence is not stored: a new run gathers its own.
type hold struct {
	rounds int
	// resumeAfter is where the last round ended, or 0 if it reached the newest event.
	resumeAfter int64
	timer       clockwork.Timer
}

// offer tries an event that waits, and acts on the reply.
func (f *follower) offer(ctx context.Context, event types.Event) (reply, error) {
	r, err := f.try(ctx, event)
	switch {
	case err != nil:
		return r, trace.Wrap(err)
	case r.refusal != nil:
		return r, trace.Wrap(f.holdBack(ctx, event, r.refusal))
	case f.hold == nil:
		err = f.outbox.takeFirst(ctx, event)
	case r.provesNothing:
		return r, nil // It stays, to be repeated after the events that it has overtaken.
	case f.fleet.isAboutDeliveries(event):
		// As proof, these could keep two plugins refusing and accepting each other's for ever.
		return r, trace.Wrap(f.outbox.takeLater(ctx, event))
	default:
		err = f.settle(ctx, event)
	}
	if err != nil {
		return r, trace.Wrap(err)
	}
	f.attempt.send(report{outcome: workDone, provesNothing: r.provesNothing})
	return r, nil
}

// isAboutDeliveries holds for the events that a refusal or an acceptance can cause.
func (f *fleet) isAboutDeliveries(event types.Event) bool {
	if event.Type != events.PluginStatus {
		return event.Type == events.DeliveryDropped
	}
	typ, _ := f.registry.Get(event.PluginType)
	return typ != nil && lineup.DeliversEvents(&typ.PluginType)
}

func (f *follower) holdBack(ctx context.Context, event types.Event, refusal *types.VendorError) error {
	if f.hold == nil {
		if err := f.outbox.advance(ctx, event.Sequence-1); err != nil {
			return trace.Wrap(err)
		}
		f.hold = new(hold)
		f.scheduleRetry()
	}
	f.attempt.send(report{outcome: eventRefused, failure: refusal})
	return nil
}

func (f *follower) scheduleRetry() {
	if f.hold != nil {
		f.hold.timer = f.fleet.clock.AfterFunc(backoffAfter(f.hold.rounds), f.interrupt)
	}
}

func (f *follower) endHold() {
	if f.hold != nil {
		f.hold.timer.Stop()
		f.hold = nil
	}
}

// settle ends the hold, as the vendor has accepted an event. Each earlier one gets its last tries.
func (f *follower) settle(ctx context.Context, accepted types.Event) error {
	if err := f.outbox.takeLater(ctx, accepted); err != nil {
		return trace.Wrap(err)
	}
	if err := f.eachHeld(ctx, 0, accepted.Sequence, f.deliverOrGiveUp); err != nil {
		return trace.Wrap(err)
	}
	f.endHold()
	f.seen = accepted.Sequence // If later events were refused, they now come again in order.
	return trace.Wrap(f.outbox.advance(ctx, accepted.Sequence))
}

func (f *follower) deliverOrGiveUp(ctx context.Context, event types.Event) error {
	r, err := f.try(ctx, event)
	for tries := 1; tries < lastTries && r.refusal != nil; tries++ {
		r, err = f.try(ctx, event)
	}
	switch {
	case err != nil:
		return trace.Wrap(err)
	case r.refusal == nil:
		return trace.Wrap(f.outbox.takeFirst(ctx, event))
	case event.Type == events.DeliveryDropped:
		return trace.Wrap(f.outbox.giveUp(ctx, event)) // Reports of reports would pile up.
	}
	return trace.Wrap(f.outbox.giveUp(ctx, event, f.fleet.event(f.outbox.plugin, types.Event{
		Type:    events.DeliveryDropped,
		Message: fmt.Sprintf("%s (event %d). %s", event.Type, event.Sequence, r.refusal.Message),
		Details: map[string]string{"uid": event.UID},
	})))
}

// retryHeld offers some of the held events again.
func (f *follower) retryHeld(ctx context.Context) error {
	h := f.hold
	if h == nil {
		return nil
	}
	after := h.resumeAfter
	h.resumeAfter = 0
	h.rounds++

	refusals := 0
	err := f.eachHeld(ctx, after, f.seen, func(ctx context.Context, event types.Event) error {
		r, err := f.offer(ctx, event)
		if err != nil {
			return trace.Wrap(err)
		}
		if r.refusal != nil {
			refusals++
		}
		if f.hold == nil || refusals == retriesAtOnce {
			h.resumeAfter = event.Sequence
			return errRoundOver
		}
		return nil
	})
	if errors.Is(err, errRoundOver) {
		return nil
	}
	if err != nil || after > 0 || refusals > 0 {
		return trace.Wrap(err)
	}

	// Nothing is refused any more: it was pruned, or accepted without counting as proof.
	f.endHold()
	f.idleAt = f.seen
	f.seen, err = f.outbox.cursor(ctx)
	return trace.Wrap(err)
}

// eachHeld calls visit for the events in the outbox that lie after one and up to another.
func (f *follower) eachHeld(
	ctx context.Context, after, through int64, visit func(context.Context, types.Event) error,
) error {
	cursor, err := f.outbox.cursor(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	for after = max(after, cursor); after < through; {
		batch, err := f.read(ctx, after)
		if err != nil {
			return trace.Wrap(err)
		}
		for _, event := range batch.Events {
			if event.Sequence > through || !f.outbox.holds(event) {
				continue
			}
			if err := visit(ctx, event); err != nil {
				return trace.Wrap(err)
			}
		}
		after = batch.Through
	}
	return nil
}

// read reads the log, and reports it if pruning has overtaken the plugin.
func (f *follower) read(ctx context.Context, after int64) (events.Batch, error) {
	batch, err := f.fleet.store.Events.ReadEvents(ctx, after)
	if err != nil {
		return events.Batch{}, trace.Wrap(err)
	}
	return batch, trace.Wrap(f.outbox.notePruning(ctx, batch.Pruned))
}
