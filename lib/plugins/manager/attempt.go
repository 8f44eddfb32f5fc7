package manager

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/link"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// stopGrace is in real time, as it must fit in what is left of a lease.
const stopGrace = 3 * time.Second

// attempt checks one credential, and may go on to run the plugin on it. It has a
// goroutine of its own, and tells its supervisor what happens by mail.
type attempt struct {
	job       job
	access    *access
	mailbox   *mailbox
	cancel    context.CancelFunc
	done      chan struct{}
	outbox    *outbox
	precedent *link.Precedent
	evidence
}

// startRun checks the credential, and then runs the plugin on it.
func (s *supervisor) startRun(ctx context.Context, credential *match) *attempt {
	ctx, a := s.newAttempt(ctx, credential)
	synced := &inventory{attempt: a, last: s.stock}
	eventsWait := s.backlog.waiting > 0
	go func() {
		instance, err := a.check(ctx, "to start the plugin")
		failure, _ := errors.AsType[*types.VendorError](err)
		runsAnyway := a.access.view.deliversEvents && mayBeAboutTheCheck(failure, eventsWait)
		if err != nil && !runsAnyway {
			a.finish(ctx, err)
			return
		}
		a.send(report{outcome: checkOver, failure: failure})
		if failure == nil && !credential.isGenerated {
			a.askForExpiry(ctx, instance, &s.dated)
		}
		a.equip(instance, synced)
		// A run lasts, and a new goroutine leaves behind the stack that the check has grown.
		go func() { a.finish(ctx, instance.Call(ctx, instance.Type.Run)) }()
	}()
	return a
}

// mayBeAboutTheCheck reports whether a vendor that failed the check may still take
// real events. Any answer but a refusal is believed until there is one to try.
func mayBeAboutTheCheck(failure *types.VendorError, eventsWait bool) bool {
	if failure == nil || failure.Reason == types.VendorRejected {
		return false
	}
	answered := failure.Status != 0 && failure.Status != http.StatusTooManyRequests && failure.RetryAfter == 0
	return failure.Reason == types.VendorRefused || (answered && eventsWait)
}

// startProbe checks the credential, and does no more.
func (s *supervisor) startProbe(ctx context.Context, credential *match) *attempt {
	ctx, a := s.newAttempt(ctx, credential)
	go func() {
		_, err := a.check(ctx, "to check it with the vendor")
		if err == nil {
			a.send(report{outcome: checkOver})
		}
		a.finish(ctx, err)
	}()
	return a
}

func (s *supervisor) newAttempt(ctx context.Context, credential *match) (context.Context, *attempt) {
	ctx, cancel := context.WithCancel(ctx)
	return ctx, &attempt{
		job: credential.job,
		access: &access{
			fleet:      s.fleet,
			view:       s.view,
			name:       credential.name,
			refreshing: &s.refreshing,
			handles:    s.handlesForTry(credential.job),
		},
		mailbox:   &s.mailbox,
		cancel:    cancel,
		done:      make(chan struct{}),
		outbox:    s.outbox,
		precedent: s.precedent,
	}
}

// check opens the credential, which is audited with purpose, and tries it.
func (a *attempt) check(ctx context.Context, purpose string) (*pluginhost.Instance, error) {
	if err := a.access.open(ctx, purpose); err != nil {
		return nil, trace.Wrap(err)
	}
	instance := a.access.newInstance()
	instance.Env.Credential = a.access.credential
	instance.Env.Link.Precedent = a.precedent
	return instance, trace.Wrap(instance.Check(ctx))
}

// equip gives an instance what only a running plugin has.
func (a *attempt) equip(instance *pluginhost.Instance, synced *inventory) {
	env := *instance.Env // The check may have kept the other.
	env.Running = true
	env.Healthy = func() { a.send(report{outcome: workDone}) }
	env.FollowEvents = func(ctx context.Context, wanted func(types.Event) bool, deliver plugins.DeliverFunc) error {
		return a.followEvents(ctx, instance, wanted, deliver)
	}
	env.ReplaceInventory = synced.replaceItems
	env.Link.Inventory = synced
	instance.Env = &env
}

// isOf is false for no attempt.
func (a *attempt) isOf(j job) bool { return a != nil && a.job == j }

func (a *attempt) send(r report) {
	r.from = a
	a.mailbox.post(mail{reports: []report{r}})
}

// finish ends the attempt's goroutine. An error that comes of being stopped is no failure.
func (a *attempt) finish(ctx context.Context, err error) {
	if err != nil && ctx.Err() == nil {
		a.send(report{outcome: attemptFailed, failure: asFailure(err)})
	}
	close(a.done)
}

// asRefusal is nil for any other error.
func asRefusal(err error) *types.VendorError {
	if failure, ok := errors.AsType[*types.VendorError](err); ok && failure.Reason == types.VendorRefused {
		return failure
	}
	return nil
}

func asFailure(err error) *types.VendorError {
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		return failure
	}
	return &types.VendorError{
		Reason:  types.VendorUnexpected,
		Message: "The plugin cannot start: " + err.Error() + ".",
	}
}

// stop ends the attempt. A plugin that ignores that is left behind without access.
func (a *attempt) stop() {
	a.cancel()
	timer := time.NewTimer(stopGrace)
	defer timer.Stop()
	select {
	case <-a.done:
	case <-timer.C:
		a.access.fleet.log.WithField("plugin", a.access.view.plugin.Metadata.Name).
			Error("The plugin did not stop in time, and has lost its access.")
	}
	a.access.close()
}
