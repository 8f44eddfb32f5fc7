package manager

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
)

// cursorLag is how many unwanted events pass before the cursor is stored for
// their sake. A plugin with nothing to deliver thus writes next to nothing.
const cursorLag = 5000

// These are in real time, as they must fit in what is left of a lease.
const (
	deliveryGrace = 2 * time.Second
	// handoverGrace is shorter, as the next leader is waiting.
	handoverGrace = 500 * time.Millisecond
)

// ownEchoes are the events that a plugin's failures cause. Delivering its own
// would be a loop.
var ownEchoes = []string{events.PluginStatus, events.DeliveryDropped, events.CredentialsRead}

// follower feeds a plugin the audit log from the plugin's stored cursor.
type follower struct {
	fleet    *fleet
	plugin   *services.StoredPlugin
	access   *access
	instance *pluginhost.Instance
}

func newFollower(a *access, instance *pluginhost.Instance) *follower {
	return &follower{fleet: a.fleet, plugin: a.view.plugin, access: a, instance: instance}
}

// follow is the plugin's [plugins.Env.FollowEvents].
func (f *follower) follow(ctx context.Context, wanted func(types.Event) bool, deliver plugins.DeliverFunc) error {
	cursor, err := f.loadCursor(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	lingering, release := f.linger(ctx)
	defer release()

	handle := func(event types.Event) error {
		if ctx.Err() != nil || f.access.isClosed() {
			return trace.Wrap(errStopped)
		}
		var toRecord []types.Event
		if !f.isOwnEcho(event) && wanted(event) {
			dropped, err := f.deliver(lingering, event, deliver)
			if err != nil {
				return trace.Wrap(err)
			}
			toRecord = dropped
		} else if event.Sequence-cursor < cursorLag {
			return nil
		}
		cursor = event.Sequence
		return trace.Wrap(f.fleet.store.State.SetCursor(lingering, f.plugin, cursor, toRecord...))
	}
	for {
		err := f.fleet.store.Events.FollowEvents(ctx, cursor, handle)
		// A hiccup of the store is not the plugin's failure.
		if !trace.IsConnectionProblem(err) {
			return trace.Wrap(err)
		}
		if err := f.instance.Env.Sleep(ctx, storeRetry); err != nil {
			return trace.Wrap(err)
		}
	}
}

// linger returns a context that ends a little after ctx. A rotation restarts the
// plugin just as it delivers the news of that rotation, and letting the delivery
// finish avoids a duplicate each time.
func (f *follower) linger(ctx context.Context) (lingering context.Context, release func()) {
	lingering, cancel := context.WithCancel(context.WithoutCancel(ctx))
	ignoreStop := context.AfterFunc(ctx, func() { time.AfterFunc(deliveryGrace, cancel) })
	ignoreHandover := context.AfterFunc(f.fleet.term, func() { time.AfterFunc(handoverGrace, cancel) })
	return lingering, func() {
		ignoreStop()
		ignoreHandover()
		cancel()
	}
}

func (f *follower) isOwnEcho(event types.Event) bool {
	return event.Plugin == f.plugin.Metadata.Name && slices.Contains(ownEchoes, event.Type)
}

// deliver delivers event or gives it up. For one that is given up, it returns what to record.
func (f *follower) deliver(ctx context.Context, event types.Event, deliver plugins.DeliverFunc) ([]types.Event, error) {
	err := f.instance.Call(ctx, func(ctx context.Context, _ *plugins.Env) error { return deliver(ctx, event) })
	if err == nil {
		f.instance.Env.Healthy()
		return nil, nil
	}
	failure, ok := errors.AsType[*types.VendorError](err)
	refused := ok && failure.Reason == types.VendorRefused
	if !refused {
		return nil, trace.Wrap(err)
	}
	if event.Type == events.DeliveryDropped {
		return nil, nil // Or two plugins could refuse each other's reports for ever.
	}
	dropped := f.fleet.event(f.plugin, types.Event{
		Type:    events.DeliveryDropped,
		Message: fmt.Sprintf("%s (event %d). %s", event.Type, event.Sequence, failure.Message),
		Details: map[string]string{"uid": event.UID},
	})
	return []types.Event{dropped}, nil
}

// loadCursor returns the stored cursor, and stores one if there is none.
func (f *follower) loadCursor(ctx context.Context) (int64, error) {
	cursor, stored, err := f.fleet.store.State.GetCursor(ctx, f.plugin)
	if err != nil {
		return 0, trace.Wrap(err)
	}
	if !stored {
		return f.startAtCreation(ctx)
	}
	last, err := f.fleet.store.Events.LastEvent(ctx)
	return min(cursor, last), trace.Wrap(err)
}

func (f *follower) startAtCreation(ctx context.Context) (int64, error) {
	created, _, err := f.fleet.store.Events.SearchEvents(ctx, types.EventQuery{
		Plugin: f.plugin.Metadata.Name,
		Type:   events.PluginCreate,
		Page:   types.Page{Size: 1},
	})
	if err != nil {
		return 0, trace.Wrap(err)
	}
	var cursor int64
	if len(created) > 0 {
		cursor = created[0].Sequence
	}
	return cursor, trace.Wrap(f.fleet.store.State.SetCursor(ctx, f.plugin, cursor))
}
