package rotation

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/keyvendor"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/authtest"
	"github.com/plugsafe/plugsafe/lib/events"
)

var noAnswer = keyvendor.Failure(types.VendorUnreachable, 0)

// trap is a plugin whose rotation is stopped in mid-call at one step.
type trap struct {
	*subject
	step    types.RotationStep
	foreign keyvendor.Key

	mu               sync.Mutex
	makes, newLogins int
	sprung           bool
}

// catches is called for each call from the start of the rotation on.
func (t *trap) catches(call keyvendor.Call) bool {
	isNew := call.Secret != t.pasted.Secret
	if call.Verb == keyvendor.Login && isNew && t.w.Clock.Since(t.newest().Made) >= t.Lag {
		t.newLogins++
	}
	switch t.step {
	case types.StepIntend:
		return call.Verb == keyvendor.Login
	case types.StepMake:
		return call.Verb == keyvendor.Make
	case types.StepReconcile:
		return t.makes > 0
	case types.StepProve:
		return call.Verb == keyvendor.Login && isNew
	case types.StepSwitch:
		return t.newLogins == 3
	case types.StepOverlap:
		return call.Verb == keyvendor.Sync && isNew
	}
	return call.Verb == keyvendor.Revoke
}

func (t *trap) newest() keyvendor.Key { return t.Keys()[len(t.Keys())-1] }

// fault is what happens while a call of each trap is under way.
type fault struct {
	name string
	// served means that the vendor gets the call, and answered that its reply arrives.
	served, answered bool
	// inject must call release, which lets the calls return.
	inject func(w *world, cut *atomic.Bool, release func())
}

func crash(w *world, cut *atomic.Bool, release func()) {
	cut.Store(true)
	release()
	w.Stop()
	cut.Store(false)
	w.Start()
}

var faults = []fault{
	{name: "CrashBeforeTheCall", inject: crash},
	{name: "CrashAfterTheCall", served: true, inject: crash},
	{name: "LostReply", served: true, inject: func(_ *world, _ *atomic.Bool, release func()) { release() }},
	{name: "DeposedLeader", served: true, answered: true, inject: func(w *world, _ *atomic.Bool, release func()) {
		authtest.New(w.t, w.Config)
		_, err := w.Config.Etcd.Delete(w.t.Context(), layout.DefaultPrefix+layout.Leader)
		require.NoError(w.t, err)
		// The other server finds the calls that are unanswered, and goes on without them.
		w.Eventually(0, func() bool {
			return len(w.Events(types.EventQuery{Plugin: "swap-make", Type: events.RotationStep})) > 1
		})
		w.Pass(30*time.Second, time.Second) // Longer than the lag.
		release()
	}},
	{name: "StoreOutage", served: true, answered: true, inject: func(w *world, cut *atomic.Bool, release func()) {
		cut.Store(true)
		release()
		w.Eventually(0, func() bool {
			return strings.Count(w.log.String(), "Holding the only copy") >= len(keyvendor.Models)
		})
		cut.Store(false)
	}},
}

// TestNoFaultAtAnyStepCostsThePluginItsCredential stops a plugin of each model at each step,
// lets one fault hit them all, and sees each rotation to its end.
func TestNoFaultAtAnyStepCostsThePluginItsCredential(t *testing.T) {
	for _, f := range faults {
		for _, lag := range []time.Duration{0, 20 * time.Second} {
			t.Run(fmt.Sprintf("%s/Lag%v", f.name, lag), func(t *testing.T) { injectAtEveryStep(t, f, lag) })
		}
	}
}

func injectAtEveryStep(t *testing.T, f fault, lag time.Duration) {
	var cut atomic.Bool
	w := newWorld(t, func(cfg *auth.Config) { cfg.Etcd = etcdtest.Cuttable(etcdtest.Client(t), &cut) })
	traps := w.setTraps(lag)

	var caught atomic.Int64
	released := make(chan struct{})
	release := sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	w.vendor.Relay(func(call keyvendor.Call) error {
		trap := traps[slices.IndexFunc(traps, func(t *trap) bool { return t.Account == call.Account })]
		springs, losesReply := trap.see(call)
		var answer error
		if !springs || f.served {
			answer = call.Serve()
		}
		if springs {
			caught.Add(1)
			<-released
		}
		if losesReply || (springs && !f.answered) {
			return noAnswer
		}
		return answer
	})
	// Those at make come last, as their replies are awaited only for so long.
	started := 0
	for _, atMake := range []bool{false, true} {
		for _, trap := range traps {
			if (trap.step == types.StepMake) == atMake {
				trap.steer(types.RotationStart, 0)
				started++
			}
		}
		w.advanceWhileIdle(!atMake, func() bool { return caught.Load() == int64(started) })
	}
	f.inject(w, &cut, release)

	var subjects []*subject
	for _, trap := range traps {
		if trap.name == "swap-make" && f.answered { // It is in time if no more time passes.
			w.Eventually(0, func() bool { return trap.hasReached(types.StepMake) })
		}
	}
	for _, trap := range traps {
		replyIsLost := trap.step == types.StepReconcile || (trap.step == types.StepMake && f.served && !f.answered)
		if trap.Model == types.RotationSwap && replyIsLost {
			trap.requireLockedOut()
		} else {
			trap.requireRotated()
		}
		require.Empty(t, trap.Misuse(), trap.name)
		subjects = append(subjects, trap.subject)
	}
	w.requireNoLeak(subjects...)
}

// advanceWhileIdle moves the clock, if it may, only while the store stands still. Otherwise
// the calls that are caught early would wait for longer than a rotation has patience.
func (w *world) advanceWhileIdle(mayAdvance bool, done func() bool) {
	var lastRevision int64
	w.Eventually(0, func() bool {
		time.Sleep(5 * time.Millisecond)
		reply, err := w.Config.Etcd.Get(w.t.Context(), layout.DefaultPrefix+layout.Format)
		require.NoError(w.t, err)
		if mayAdvance && reply.Header.Revision == lastRevision {
			w.Clock.Advance(time.Second)
		}
		lastRevision = reply.Header.Revision
		return done()
	})
}

func (w *world) setTraps(lag time.Duration) []*trap {
	var traps []*trap
	for _, model := range keyvendor.Models {
		for _, step := range []types.RotationStep{
			types.StepIntend, types.StepMake, types.StepReconcile, types.StepProve,
			types.StepSwitch, types.StepOverlap, types.StepRevoke,
		} {
			if step == types.StepRevoke && !model.Overlaps() {
				continue
			}
			trap := &trap{step: step}
			trap.subject = w.open(fmt.Sprint(model, "-", step), &keyvendor.Account{Model: model, Lag: lag})
			if model.Overlaps() {
				trap.foreign = trap.Issue("not")
			}
			policy := monthly
			policy.Overlap = 5 * time.Second
			w.Run(trap.request(policy))
			traps = append(traps, trap)
		}
	}
	return traps
}

// see also loses the reply that gives the step reconcile something to do.
func (t *trap) see(call keyvendor.Call) (springs, losesReply bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	springs = !t.sprung && t.catches(call)
	t.sprung = t.sprung || springs
	if call.Verb == keyvendor.Make {
		t.makes++
		losesReply = t.step == types.StepReconcile && t.makes == 1
	}
	return springs, losesReply
}

func (t *trap) hasReached(step types.RotationStep) bool {
	isIt := func(event types.Event) bool { return event.Details["step"] == string(step) }
	return slices.ContainsFunc(t.events(events.RotationStep), isIt)
}

func (t *trap) requireRotated() {
	w := t.w
	isOver := func(status types.PluginStatus) bool {
		r := status.Rotation
		isTidy := len(r.Ours) == 1 && r.Ours[0].Credential == status.Credential && len(t.Valid()) <= 2
		return status.Code == types.StatusRunning && r.Step == "" && isTidy
	}
	status := w.AwaitStatus(10*time.Second, t.name, func(status types.PluginStatus) bool {
		return isOver(status) || (status.Rotation.NeedsPerson && strings.Contains(status.Warning, "still works"))
	})
	if !isOver(status) { // Nobody can know that a swap did not happen, so a person must ask again.
		require.Equal(w.t, "swap-make", t.name)
		require.Empty(w.t, t.ordered())
		t.steer(types.RotationStart, 0)
		status = w.AwaitStatus(time.Second, t.name, isOver)
	}

	stored, err := w.Admin.GetPluginStaticCredentials(w.t.Context(), status.Credential)
	require.NoError(w.t, err)
	_, _, secret := stored.Spec.Credentials.Parts()
	var want []string
	if t.Model.Overlaps() {
		want = append(want, t.foreign.ID)
	}
	require.Equal(w.t, t.newest().Secret, secret.Reveal(), t.name)
	require.Equal(w.t, append(want, t.newest().ID), t.validIDs(), t.name)
	require.Len(w.t, w.Credentials(t.name), 1, t.name)
	require.NotContains(w.t, w.Statuses(t.name), string(types.StatusUnauthorized), t.name)
	require.NotContains(w.t, w.Statuses(t.name), string(types.StatusDegraded), t.name)
}

func (t *trap) requireLockedOut() {
	status := t.w.WaitForStatus(10*time.Second, t.name, types.StatusUnauthorized, "")
	require.True(t.w.t, status.Rotation.NeedsPerson)
	require.Contains(t.w.t, status.Warning, "locked out")
	require.Contains(t.w.t, fmt.Sprint(t.events(events.RotationFail)), "locked out")
	t.w.Pass(2*day, 6*time.Hour)
	t.mu.Lock()
	defer t.mu.Unlock()
	require.Equal(t.w.t, 1, t.makes, "a lost swap is never sent again")
}
