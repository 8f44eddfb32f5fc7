package manager

import (
	"context"
	"errors"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/link"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// These are in real time, as they must fit in what is left of a lease.
const (
	deliveryGrace = 2 * time.Second
	// handoverGrace is shorter, as the next leader is waiting.
	handoverGrace = 500 * time.Millisecond
)

// followEvents is the plugin's [plugins.Env.FollowEvents].
func (a *attempt) followEvents(
	ctx context.Context, instance *pluginhost.Instance, wanted func(types.Event) bool, deliver plugins.DeliverFunc,
) error {
	if a.access.isClosed() {
		return trace.Wrap(errStopped)
	}
	a.outbox.choose(wanted)
	lingering, release := a.access.fleet.linger(ctx)
	defer release()
	for {
		f := &follower{
			attempt: a, fleet: a.access.fleet, outbox: a.outbox,
			instance: instance, deliver: deliver, running: ctx,
		}
		err := f.follow(lingering)
		if errors.Is(err, errRewound) {
			continue
		}
		// A hiccup of the store is not the plugin's failure.
		if !trace.IsConnectionProblem(err) {
			return trace.Wrap(err)
		}
		if err := instance.Env.Sleep(ctx, storeRetry); err != nil {
			return trace.Wrap(err)
		}
	}
}

// linger returns a context that ends a little after ctx. A rotation restarts the
// plugin just as it delivers the news of that rotation, and letting the delivery
// finish avoids a duplicate each time.
func (f *fleet) linger(ctx context.Context) (lingering context.Context, release func()) {
	lingering, cancel := context.WithCancel(context.WithoutCancel(ctx))
	ignoreStop := context.AfterFunc(ctx, func() { time.AfterFunc(deliveryGrace, cancel) })
	ignoreHandover := context.AfterFunc(f.term, func() { time.AfterFunc(handoverGrace, cancel) })
	return lingering, func() {
		ignoreStop()
		ignoreHandover()
		cancel()
	}
}

// follower feeds a plugin the audit log, from the plugin's cursor on. Its methods
// take the context that lingers.
type follower struct {
	attempt  *attempt
	fleet    *fleet
	outbox   *outbox
	instance *pluginhost.Instance
	deliver  plugins.DeliverFunc
	// running ends when no further delivery is to begin.
	running context.Context

	// seen is the last event that has been looked at.
	seen int64
	// idleAt is where the log ended at the start. It is 0 once that has been reached.
	idleAt int64
	// hold is set while refused events wait.
	hold *hold
	// interrupt ends the wait for new events, so that the held ones are tried again.
	interrupt func()
}

func (f *follower) follow(ctx context.Context) (err error) {
	if f.seen, err = f.outbox.cursor(ctx); err != nil {
		return trace.Wrap(err)
	}
	if f.pagesFail() {
		if err := f.outbox.resendExcused(ctx); err != nil {
			return trace.Wrap(err)
		}
	}
	if f.idleAt, err = f.fleet.store.Events.LastEvent(ctx); err != nil {
		return trace.Wrap(err)
	}
	defer f.endHold()
	f.reportIfIdle()
	for {
		if err := f.takeNewEvents(ctx); err != nil {
			return trace.Wrap(err)
		}
		if err := f.retryHeld(ctx); err != nil {
			return trace.Wrap(err)
		}
	}
}

// takeNewEvents returns nil when it is interrupted.
func (f *follower) takeNewEvents(ctx context.Context) error {
	waiting, interrupt := context.WithCancel(f.running)
	defer interrupt()
	f.interrupt = interrupt
	f.scheduleRetry()

	var failure error
	reader := events.Follower{Handle: func(event types.Event) error {
		failure = f.take(ctx, event)
		return failure
	}}
	if link.ChoosesByKind(f.running) {
		reader.MayWant = f.outbox.mayWant
		reader.Skip = func(through int64) error {
			failure = f.skip(ctx, through)
			return failure
		}
	}
	err := f.fleet.store.Events.Follow(waiting, f.seen, reader)
	interrupted := failure == nil && waiting.Err() != nil && f.running.Err() == nil
	if interrupted {
		return nil
	}
	return trace.Wrap(err)
}

func (f *follower) take(ctx context.Context, event types.Event) error {
	if f.isStopped() {
		return trace.Wrap(errStopped)
	}
	if event.Sequence > f.seen+1 {
		if _, err := f.read(ctx, event.Sequence); err != nil { // That tells whether pruning made the gap.
			return trace.Wrap(err)
		}
	}
	var err error
	switch {
	case f.outbox.holds(event):
		_, err = f.offer(ctx, event)
	case f.hold == nil:
		err = f.outbox.passOver(ctx, event)
	}
	if err != nil {
		return trace.Wrap(err)
	}
	f.seen = event.Sequence
	f.reportIfIdle()
	return nil
}

// skip is [follower.take] for all events up to the given one, none of which is wanted.
func (f *follower) skip(ctx context.Context, through int64) error {
	if f.isStopped() {
		return trace.Wrap(errStopped)
	}
	if f.hold == nil {
		if err := f.outbox.passOver(ctx, types.Event{Sequence: through}); err != nil {
			return trace.Wrap(err)
		}
	}
	f.seen = through
	f.reportIfIdle()
	return nil
}

func (f *follower) isStopped() bool { return f.running.Err() != nil || f.attempt.access.isClosed() }

func (f *follower) reportIfIdle() {
	if f.idleAt != 0 && f.seen >= f.idleAt && f.hold == nil {
		f.idleAt = 0
		f.attempt.send(report{outcome: nothingWaits})
	}
}

// reply is what came of one delivery, short of a failure that ends the run.
type reply struct {
	refusal *types.VendorError
	// provesNothing goes with [plugins.ErrNoProof].
	provesNothing bool
}

func (f *follower) try(ctx context.Context, event types.Event) (reply, error) {
	if f.isStopped() {
		return reply{}, trace.Wrap(errStopped)
	}
	if f.outbox.activate() {
		f.attempt.mailbox.post(mail{})
	}

	var r reply
	err := f.instance.Call(ctx, func(ctx context.Context, _ *plugins.Env) error {
		err := f.deliver(ctx, event)
		r.provesNothing = errors.Is(err, plugins.ErrNoProof)
		if r.provesNothing {
			return nil
		}
		return err
	})
	if err == nil {
		return r, trace.Wrap(f.reviewDelivery(ctx, event))
	}
	r.refusal = asRefusal(err)
	if r.refusal == nil {
		return r, trace.Wrap(err)
	}
	return r, nil
}
