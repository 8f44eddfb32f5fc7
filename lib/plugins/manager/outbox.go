package manager

import (
	"context"
	"slices"
	"sync"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	// cursorLag is how many unwanted events pass before the cursor is stored for
	// their sake. A plugin with nothing to deliver thus writes next to nothing.
	cursorLag = 5000
	// maxAccepted bounds [services.Deliveries.Accepted]. One that is forgotten is delivered again.
	maxAccepted = 1000
)

// ownEchoes are the events that a plugin's failures cause. Delivering its own
// would be a loop.
var ownEchoes = []string{
	events.PluginStatus, events.IncidentOpen, events.IncidentClose, events.DeliveryDropped, events.CredentialsRead,
}

// outbox is the events that wait for one plugin: the wanted ones after its cursor.
// It has no copy of them, so any number can wait. The plugin's follower takes
// events out, and its supervisor counts the rest, also while nothing runs.
type outbox struct {
	fleet  *fleet
	plugin *services.StoredPlugin

	mu     sync.Mutex
	loaded bool
	stored services.Deliveries
	// wanted is nil for a plugin that is not known to deliver events.
	wanted      func(types.Event) bool
	chosenByRun bool
	// emptyThrough is an event up to which none waits. It may be ahead of the cursor.
	emptyThrough int64
	tally        tally
}

// presume sets which events are wanted, until a run says so itself.
func (o *outbox) presume(wanted func(types.Event) bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.wanted = wanted
	o.chosenByRun = false
	o.forgetCount()
}

// choose sets which events a run wants.
func (o *outbox) choose(wanted func(types.Event) bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	// One run wants the same as the last, so a long backlog is not counted anew after each failure.
	if !o.chosenByRun {
		o.forgetCount()
	}
	o.wanted = wanted
	o.chosenByRun = true
}

func (o *outbox) forgetCount() {
	o.emptyThrough = 0
	o.tally.through = 0
}

// clearThrough is the event up to which all are dealt with, unwanted or reported as lost.
func (o *outbox) clearThrough() int64 { return max(o.stored.Cursor, o.stored.Pruned, o.emptyThrough) }

// holds reports whether an event after the cursor waits for delivery.
func (o *outbox) holds(event types.Event) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.holdsLocked(event)
}

func (o *outbox) holdsLocked(event types.Event) bool {
	isOwnEcho := event.Plugin == o.plugin.Metadata.Name && slices.Contains(ownEchoes, event.Type)
	return !isOwnEcho && !slices.Contains(o.stored.Accepted, event.Sequence) && o.wanted(event)
}

// mayWant is given the kind of an event. Pruning concerns every cursor.
func (o *outbox) mayWant(kind types.Event) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return kind.Type == events.AuditPrune || o.wanted(kind)
}

// cursor returns the event up to which all are dealt with.
func (o *outbox) cursor(ctx context.Context) (int64, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	err := o.load(ctx)
	return o.stored.Cursor, trace.Wrap(err)
}

// passOver notes an unwanted event before which none waits.
func (o *outbox) passOver(ctx context.Context, event types.Event) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.emptyThrough = max(o.emptyThrough, event.Sequence)
	// A cursor that pruning has overtaken would look like a loss after a restart.
	if event.Sequence-o.stored.Cursor < cursorLag && event.Type != events.AuditPrune {
		return nil
	}
	return trace.Wrap(o.save(ctx, advanced(o.stored, event.Sequence)))
}

// advance moves the cursor to an event up to which none waits.
func (o *outbox) advance(ctx context.Context, cursor int64) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.stored.Cursor == cursor {
		return nil
	}
	return trace.Wrap(o.save(ctx, advanced(o.stored, cursor)))
}

// takeFirst takes out a delivered event before which none waits.
func (o *outbox) takeFirst(ctx context.Context, event types.Event) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return trace.Wrap(o.takeOut(ctx, event, advanced(o.stored, event.Sequence)))
}

// takeLater takes out a delivered event that has overtaken some.
func (o *outbox) takeLater(ctx context.Context, event types.Event) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	next := o.stored
	kept := next.Accepted[max(len(next.Accepted)-maxAccepted+1, 0):]
	next.Accepted = append(slices.Clip(kept), event.Sequence)
	return trace.Wrap(o.takeOut(ctx, event, next))
}

// giveUp is [outbox.takeFirst] for an event that will not be delivered.
func (o *outbox) giveUp(ctx context.Context, event types.Event, record ...types.Event) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	next := advanced(o.stored, event.Sequence)
	next.GivenUp++
	return trace.Wrap(o.takeOut(ctx, event, next, record...))
}

func advanced(d services.Deliveries, cursor int64) services.Deliveries {
	d.Cursor = cursor
	d.Accepted = slices.DeleteFunc(slices.Clone(d.Accepted), func(sequence int64) bool { return sequence <= cursor })
	return d
}

func (o *outbox) takeOut(
	ctx context.Context, event types.Event, next services.Deliveries, record ...types.Event,
) error {
	if err := o.save(ctx, next, record...); err != nil {
		return trace.Wrap(err)
	}
	o.tally.subtract(event)
	return nil
}

func (o *outbox) save(ctx context.Context, next services.Deliveries, record ...types.Event) error {
	if err := o.fleet.store.State.SetDeliveries(ctx, o.plugin, next, record...); err != nil {
		return trace.Wrap(err)
	}
	o.stored = next
	return nil
}

// load reads the stored cursor once, and stores one if there is none.
func (o *outbox) load(ctx context.Context) error {
	if o.loaded {
		return nil
	}
	stored, exists, err := o.fleet.store.State.GetDeliveries(ctx, o.plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	if exists {
		err = o.resumeAt(ctx, stored)
	} else {
		err = o.startAtCreation(ctx)
	}
	o.loaded = err == nil
	return trace.Wrap(err)
}

func (o *outbox) resumeAt(ctx context.Context, stored services.Deliveries) error {
	last, err := o.fleet.store.Events.LastEvent(ctx)
	o.stored = stored
	o.stored.Cursor = min(stored.Cursor, last)
	return trace.Wrap(err)
}

func (o *outbox) startAtCreation(ctx context.Context) error {
	created, _, err := o.fleet.store.Events.SearchEvents(ctx, types.EventQuery{
		Plugin: o.plugin.Metadata.Name,
		Type:   events.PluginCreate,
		Page:   types.Page{Size: 1},
	})
	if err != nil {
		return trace.Wrap(err)
	}
	var first services.Deliveries
	if len(created) > 0 {
		first.Cursor = created[0].Sequence
	}
	return trace.Wrap(o.save(ctx, first))
}
