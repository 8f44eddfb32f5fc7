package manager

import (
	"context"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
)

// provenAfter is how long a run that failed before must last to count as healthy,
// if it is of a type that reports no work.
const provenAfter = 5 * time.Minute

// evidence is what an attempt has reported so far. It belongs to the supervisor.
type evidence struct {
	// checked is when the check ended and the run began.
	checked time.Time
	// failedCheck is set if the run began without a check that passed.
	failedCheck *types.VendorError
	// rechecks counts the probes since then.
	rechecks  int
	recheckAt time.Time
	// heard means that the run has done some work, or been refused, or found none to do.
	heard bool
	// worked means that the vendor has accepted some.
	worked bool
	// refusal is set while the latest delivery was refused.
	refusal *types.VendorError
}

// isRunning reports whether the active attempt is past its check.
func (s *supervisor) isRunning() bool { return s.active != nil && !s.active.checked.IsZero() }

// runHasLasted stands in for a report of work, unless the first one is still to come.
func (s *supervisor) runHasLasted() bool {
	reportsWork := s.view.syncs || s.view.deliversEvents
	if reportsWork && !s.active.heard {
		return false
	}
	return s.alarm.dueOrWakeAt(s.active.checked.Add(provenAfter))
}

// forgiveIfRunHasLasted clears the last failure of a plugin that reports no work.
func (s *supervisor) forgiveIfRunHasLasted() {
	if !s.isRunning() || s.active.refusal != nil {
		return
	}
	hasFailed := s.setback.failure != nil || s.failedAtWork
	if hasFailed && s.runHasLasted() {
		s.noteHealthy(s.active.job)
	}
}

// awaitsWork reports whether the check of a running plugin says too little, so that
// its status must stay as it is until the run has been heard from.
func (s *supervisor) awaitsWork() bool {
	if s.active.heard {
		return false
	}
	// A sync can take long, and its check reads the same. So a new credential gets credit.
	isNewCredential := s.view.plugin.Status.NewestCredential != s.view.newestName()
	stillFailing := s.failedAtWork && (s.view.deliversEvents || !isNewCredential)
	return (stillFailing || s.active.failedCheck != nil) && !s.runHasLasted()
}

// doubt returns the failure of the check, until a delivery has made up for it.
func (s *supervisor) doubt() *types.VendorError {
	if !s.isRunning() || s.active.worked {
		return nil
	}
	return s.active.failedCheck
}

// recheck probes a credential that is in error for its check alone. With no event
// to deliver, nothing else would show that the vendor has been mended.
func (s *supervisor) recheck(ctx context.Context, wanted *match) {
	a := s.active
	if s.doubt() == nil || a.refusal != nil || s.workedBefore(wanted) || s.probe != nil {
		return
	}
	if s.alarm.dueOrWakeAt(a.recheckAt) {
		a.rechecks++
		a.recheckAt = s.fleet.clock.Now().Add(backoffAfter(a.rechecks))
		s.probe = s.startProbe(ctx, wanted)
	}
}

// workedBefore reports whether the stored status has the plugin working on that credential.
func (s *supervisor) workedBefore(credential *match) bool {
	status := s.view.plugin.Status
	return lineup.IsAtWork(status.Code) && status.Credential == credential.name
}
