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
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// cursorLag is how many unwanted events pass before the cursor is stored for
// their sake. A plugin with nothing to deliver thus writes next to nothing.
const cursorLag = 5000

// ownEchoes are the events that a plugin's failures cause. Delivering its own
// would be a loop.
var ownEchoes = []string{events.PluginStatus, events.DeliveryDropped, events.CredentialsRead}

// follower feeds a plugin the audit log from the plugin's stored cursor.
type follower struct {
	*handle
	instance *pluginhost.Instance
}

func (f *follower) follow(ctx context.Context, wanted func(types.Event) bool, deliver plugins.DeliverFunc) error {
	stored, err := f.cursor(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	// A rotation restarts the plugin just as it delivers the news of that rotation.
	// Letting the delivery finish avoids a duplicate each time.
	lingering, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(deliveryGrace, cancel) })()
	defer context.AfterFunc(f.term, func() { time.AfterFunc(handoverGrace, cancel) })()

	handle := func(event types.Event) (err error) {
		if ctx.Err() != nil || f.isClosed() {
			return trace.Wrap(errStopped)
		}
		var trail local.Trail
		echo := event.Plugin == f.view.plugin.Metadata.Name && slices.Contains(ownEchoes, event.Type)
		if !echo && wanted(event) {
			if trail, err = f.deliver(lingering, event, deliver); err != nil {
				return trace.Wrap(err)
			}
		} else if event.Sequence-stored < cursorLag {
			return nil
		}
		stored = event.Sequence
		return trace.Wrap(f.Store.SetCursor(lingering, f.view.plugin, stored, trail))
	}
	for {
		// A hiccup of the store is not the plugin's failure.
		if err := f.Store.FollowEvents(ctx, stored, handle); !trace.IsConnectionProblem(err) {
			return trace.Wrap(err)
		}
		if err := f.instance.Env.Sleep(ctx, storeRetry); err != nil {
			return trace.Wrap(err)
		}
	}
}

// deliver returns the trail for an event that is delivered or given up.
func (f *follower) deliver(ctx context.Context, event types.Event, deliver plugins.DeliverFunc) (local.Trail, error) {
	err := f.instance.Call(ctx, func(ctx context.Context, _ *plugins.Env) error { return deliver(ctx, event) })
	if err == nil {
		f.instance.Env.Healthy()
		return local.Trail{}, nil
	}
	failure, ok := errors.AsType[*types.VendorError](err)
	if !ok || failure.Reason != types.VendorRefused {
		return local.Trail{}, trace.Wrap(err)
	}
	if event.Type == events.DeliveryDropped {
		return local.Trail{}, nil // Or two plugins could refuse each other's reports for ever.
	}
	return local.Trail{Events: []types.Event{f.event(f.view.plugin, types.Event{
		Type: events.DeliveryDropped, Message: fmt.Sprintf("%s (event %d). %s", event.Type, event.Sequence, failure.Message),
		Details: map[string]string{"uid": event.UID},
	})}}, nil
}

// cursor returns the stored cursor. The first time, it stores the plugin's creation.
func (f *follower) cursor(ctx context.Context) (int64, error) {
	plugin := f.view.plugin
	cursor, stored, err := f.Store.GetCursor(ctx, plugin)
	if err != nil {
		return 0, trace.Wrap(err)
	}
	if stored {
		last, err := f.Store.LastEvent(ctx)
		return min(cursor, last), trace.Wrap(err)
	}
	created, _, err := f.Store.SearchEvents(ctx, types.EventQuery{
		Plugin: plugin.Metadata.Name, Type: events.PluginCreate, Page: types.Page{Size: 1},
	})
	if err != nil {
		return 0, trace.Wrap(err)
	}
	if len(created) > 0 {
		cursor = created[0].Sequence
	}
	return cursor, trace.Wrap(f.Store.SetCursor(ctx, plugin, cursor, local.Trail{}))
}
