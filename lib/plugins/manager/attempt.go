package manager

import (
	"context"
	"errors"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// These are in real time, as they must fit in what is left of a lease.
const (
	deliveryGrace = 2 * time.Second
	// handoverGrace is shorter, as the next leader is waiting.
	handoverGrace = 500 * time.Millisecond
	stopGrace     = 3 * time.Second
)

// attempt checks one credential, and may go on to run the plugin on it.
type attempt struct {
	job    job
	handle *handle
	cancel context.CancelFunc
	done   chan struct{}
	// checked is when the check passed. It belongs to the supervisor.
	checked time.Time
}

// report is an attempt's news: a failure, a piece of work done, or else that
// its check has passed.
type report struct {
	from      *attempt
	failure   *types.VendorError
	healthy   bool
	inventory map[string]int64
}

func (s *supervisor) start(ctx context.Context, credential types.CredentialInfo, thenRun bool) *attempt {
	ctx, cancel := context.WithCancel(ctx)
	h := &handle{manager: s.manager, view: s.view, name: credential.Metadata.Name, refreshing: &s.refreshing}
	a := &attempt{job: s.view.job(&credential), handle: h, cancel: cancel, done: make(chan struct{})}
	send := func(r report) {
		r.from = a
		s.post(mail{reports: []report{r}})
	}
	end := func(err error) {
		if err != nil && ctx.Err() == nil {
			send(report{failure: asFailure(err)})
		}
		close(a.done)
	}
	go func() {
		instance, err := h.check(ctx, thenRun)
		if err == nil {
			send(report{})
		}
		if err != nil || !thenRun {
			end(err)
			return
		}
		h.equip(instance, send)
		// A new goroutine leaves behind the stack that the check has grown.
		go func() { end(instance.Call(ctx, instance.Type.Run)) }()
	}()
	return a
}

func asFailure(err error) *types.VendorError {
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		return failure
	}
	return &types.VendorError{Reason: types.VendorUnexpected, Message: "The plugin cannot start: " + err.Error() + "."}
}

// stop ends the attempt. A plugin that ignores that is left behind with a
// handle that no longer works.
func (a *attempt) stop() {
	a.cancel()
	timer := time.NewTimer(stopGrace)
	defer timer.Stop()
	select {
	case <-a.done:
	case <-timer.C:
		a.handle.Log.WithField("plugin", a.handle.view.plugin.Metadata.Name).Error("The plugin did not stop in time, and has lost its access.")
	}
	a.handle.close()
}

// check records the read of the credential, and then tries it.
func (h *handle) check(ctx context.Context, thenRun bool) (*pluginhost.Instance, error) {
	plugin, typ := h.view.plugin, h.view.typ
	read := types.Event{Type: events.CredentialsRead, Name: h.name, Success: true, Message: "to start the plugin"}
	if !thenRun {
		read.Message = "to check it with the vendor"
	}
	if err := h.Store.AppendEvents(ctx, h.event(plugin, read)); err != nil {
		return nil, trace.Wrap(err)
	}

	instance := typ.Instance(plugin.Plugin, h.secrets)
	instance.Env.Credential = h.credential
	return instance, trace.Wrap(instance.Brief(ctx, typ.Check))
}

// equip gives an instance what only a running plugin has.
func (h *handle) equip(instance *pluginhost.Instance, send func(report)) {
	env := *instance.Env
	instance.Env = &env
	env.Running = true
	env.Healthy = func() { send(report{healthy: true}) }
	env.FollowEvents = (&follower{handle: h, instance: instance}).follow
	env.ReplaceInventory = func(ctx context.Context, items []types.InventoryItem) error {
		if h.isClosed() {
			return trace.Wrap(errStopped)
		}
		counts, err := h.Store.ReplaceInventory(ctx, h.view.plugin, items, h.OnInventoryChange)
		if err == nil {
			send(report{healthy: true, inventory: counts})
		} else if errors.Is(err, local.ErrStale) {
			return trace.Wrap(errStopped)
		}
		return trace.Wrap(err)
	}
}
