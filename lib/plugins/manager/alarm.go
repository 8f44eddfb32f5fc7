package manager

import (
	"time"

	"github.com/jonboulle/clockwork"
)

// alarm begins a supervisor's next pass at the earliest time that this pass asks for.
type alarm struct {
	clock clockwork.Clock
	at    time.Time
	timer clockwork.Timer
}

// clear forgets the last pass's time, and stops its timer.
func (a *alarm) clear() {
	if a.timer != nil {
		a.timer.Stop()
	}
	a.timer = nil
	a.at = time.Time{}
}

// dueOrWakeAt reports whether at has come. If not, it asks for a pass then.
func (a *alarm) dueOrWakeAt(at time.Time) bool {
	if !a.clock.Now().Before(at) {
		return true
	}
	if a.at.IsZero() || at.Before(a.at) {
		a.at = at
	}
	return false
}

// wakeOnlyAfter asks for a pass after wait, in place of all other times.
func (a *alarm) wakeOnlyAfter(wait time.Duration) { a.at = a.clock.Now().Add(wait) }

// set starts the timer, if any time was asked for.
func (a *alarm) set(wake func()) {
	if !a.at.IsZero() {
		a.timer = a.clock.AfterFunc(a.clock.Until(a.at), wake)
	}
}
