package rotation

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	// remembered bounds [state.Past] and [state.Revoked].
	remembered = 16
	// maxRetryAfter caps the wait that a vendor can ask for.
	maxRetryAfter = time.Hour
)

// waits are the pauses after a first failure, a second, and so on. The last one repeats.
type waits []time.Duration

func (w waits) after(earlierFailures int) time.Duration { return w[min(earlierFailures, len(w)-1)] }

var (
	attemptWaits = waits{time.Minute, 5 * time.Minute, 15 * time.Minute, time.Hour, 4 * time.Hour, 6 * time.Hour}
	// revocationWaits start shorter, as the old credential may have leaked.
	revocationWaits = append(waits{5 * time.Second, 20 * time.Second}, attemptWaits...)
)

// edit is a snapshot that is being changed, with what is to be stored beside its state.
type edit struct {
	*Snapshot
	now    time.Time
	actor  services.Actor
	change services.RotationChange
}

func (e *Engine) edit(typ *pluginhost.Type, stored services.Rotation) *edit {
	return &edit{Snapshot: Load(typ, stored), now: e.Clock.Now().UTC(), actor: e.Actor}
}

func (e *edit) changesState() bool { return !bytes.Equal(e.result().State, e.stored.State) }

func (e *edit) result() services.RotationChange {
	change := e.change
	change.State, _ = json.Marshal(e.state) // Its times come from clocks, or are bounded.
	if e.Handover != nil && e.Handover.Target != nil {
		change.Revoking = e.namesOf(e.Handover.Target.Digest)
	}
	return change
}

func (e *edit) event(eventType string, why motive, message string) types.Event {
	event := types.Event{
		Type:       eventType,
		Name:       e.name(),
		Plugin:     e.name(),
		PluginType: e.typ.Name,
		Success:    eventType != events.RotationFail,
		Message:    message,
		Details:    map[string]string{},
	}
	if why.Request != "" {
		event.Details["request"] = why.Request
	}
	return e.actor.Stamp(event, e.now)
}

func (e *edit) report(eventType string, why motive, message string) {
	e.change.Events = append(e.change.Events, e.event(eventType, why, message))
}

func (e *edit) reportStep(step types.RotationStep, why motive, format string, args ...any) {
	event := e.event(events.RotationStep, why, fmt.Sprintf(format, args...))
	event.Details["step"] = string(step)
	e.change.Events = append(e.change.Events, event)
}

// motive is that of the goal. An attempt that cannot be called off may have outlived it.
func (s *Snapshot) motive() motive {
	if s.Goal == nil {
		return motive{}
	}
	return s.Goal.motive
}

// setbackOf describes a vendor's failure, after what says what has failed.
func setbackOf(what string, failure *types.VendorError, now time.Time) setback {
	return setback{
		Message: strings.TrimSpace(what + " " + failure.Message + " " + failure.Hint),
		RetryAt: now.Add(min(failure.RetryAfter, maxRetryAfter)),
	}
}

// backOff makes latest follow on earlier. A failure is reported unless it repeats the last.
func (e *edit) backOff(earlier *setback, latest setback, pauses waits, why motive) {
	if latest.Message != earlier.Message {
		e.report(events.RotationFail, why, latest.Message)
	}
	latest.Count = earlier.Count + 1
	latest.RetryAt = later(latest.RetryAt, e.now.Add(pauses.after(earlier.Count)))
	*earlier = latest
}

// failAttempt ends the attempt, if there is one, and has another made later.
func (e *edit) failAttempt(failure setback) {
	e.endAttempt()
	if e.Goal == nil {
		e.report(events.RotationFail, motive{}, failure.Message)
		return
	}
	e.Goal.Lost = 0
	e.backOff(&e.Goal.Setback, failure, attemptWaits, e.motive())
}

// endAttempt drops its secret. If the vendor may hold that, the ledger has it revoked.
func (e *edit) endAttempt() {
	e.change.DropCandidate = e.Attempt != nil
	e.Attempt = nil
}

// holdFor stops the rotation until a person acts.
func (e *edit) holdFor(h hold) {
	e.Hold = &h
	e.report(events.RotationFail, e.motive(), h.Message)
}

// forget takes an entry out of the ledger.
func (e *edit) forget(gone *entry) {
	e.Ledger = slices.DeleteFunc(e.Ledger, func(other *entry) bool { return other == gone })
	e.Past = remember(e.Past, gone.Name)
}

func remember(list []string, item string) []string {
	list = append(list, item)
	return list[max(len(list)-remembered, 0):]
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
