package manager

import (
	"time"

	"github.com/plugsafe/plugsafe/api/types"
)

// syncTimeStep is how far the status's time of the last delivery may lag. Storing
// it for each delivery would be a write each.
const syncTimeStep = time.Minute

// outcome is what an attempt has to tell.
type outcome int

const (
	// checkOver has a failure if the check failed, and the run begins all the same.
	checkOver outcome = iota
	workDone
	// nothingWaits is a plugin that has no event to deliver.
	nothingWaits
	eventRefused
	// syncNotStored is a sync for which there is no room.
	syncNotStored
	attemptFailed
)

// report is an attempt's news for its supervisor.
type report struct {
	from    *attempt
	outcome outcome
	failure *types.VendorError
	// provesNothing marks work that does not show that the credential works.
	provesNothing bool
	// stock and released go with a sync.
	stock    *stock
	released []types.HeldDeletion
}

// noteReport ignores the late news of an attempt that has been stopped.
func (s *supervisor) noteReport(r report) {
	isCurrent := r.from == s.active || r.from == s.probe
	if isCurrent && r.failure != nil {
		s.beginFailureRun(r.from)
	}
	switch r.from {
	case s.active:
		s.noteActiveReport(r)
	case s.probe:
		s.stopProbe()
		s.noteProbeResult(r.from.job, r.failure)
	}
}

func (s *supervisor) noteActiveReport(r report) {
	a := s.active
	switch r.outcome {
	case checkOver:
		a.checked = s.fleet.clock.Now()
		a.failedCheck = r.failure
		a.recheckAt = a.checked.Add(minBackoff)
		s.setback.noteCheckPassed(a.job)
	case workDone:
		s.noteHealthy(a.job)
		s.noteWork(r)
	case nothingWaits:
		a.heard = true
		a.refusal = nil
		s.failedAtWork = s.failedAtWork && s.setback.failureOf(a.job) != nil
	case eventRefused:
		a.heard = true
		a.refusal = r.failure
		s.failedAtWork = true
	case syncNotStored:
		s.stock = *r.stock
	case attemptFailed:
		s.noteFailure(a.job, r.failure)
		s.stopActive()
		// The cause may be a rotation or a deletion whose news has not come yet.
		s.viewIsStale = true
	}
}

func (s *supervisor) noteHealthy(j job) {
	s.setback.clear()
	s.rejections.forget(j)
	s.failedAtWork = false
}

func (s *supervisor) noteWork(r report) {
	s.active.heard = true
	s.active.refusal = nil
	if !r.provesNothing {
		s.active.worked = true
		s.retirement.noteWork(s.active.job)
	}
	now := s.fleet.clock.Now().UTC()
	wasSync := r.stock != nil
	if wasSync {
		s.stock = *r.stock
		s.released = append(s.released, r.released...)
	}
	if wasSync || now.Sub(s.lastSync) >= syncTimeStep {
		s.lastSync = now
	}
}

func (s *supervisor) noteFailure(j job, failure *types.VendorError) {
	// A check that passes makes up for a rejection, unless it cannot try what a delivery does.
	rejected := failure.Reason == types.VendorRejected
	if s.isRunning() && (!rejected || s.view.deliversEvents) {
		s.failedAtWork = true
	}
	if rejected {
		s.noteRejection(j, failure)
		return
	}
	s.setback.backOff(j, failure, s.fleet.clock.Now())
	s.setback.failedInRun = s.isRunning()
}

func (s *supervisor) noteRejection(j job, cause *types.VendorError) {
	s.rejections.add(s.view, j, cause, s.fleet.clock.Now())
	s.setback.failure = nil // The rejection is the news now.
}

// noteProbeResult takes a nil failure for a check that has passed.
func (s *supervisor) noteProbeResult(j job, failure *types.VendorError) {
	switch {
	case failure != nil && failure.Reason == types.VendorRejected:
		s.noteRejection(j, failure)
	case s.rejections.has(j):
		s.noteSecondOpinion(j, failure)
	case failure == nil && s.doubt() != nil && s.active.job == j:
		s.active.failedCheck = nil
	default:
		s.retirement.noteLastCheck(j, failure, s.fleet.clock.Now())
	}
}

// noteSecondOpinion deals with a rejected credential that was not rejected this time.
func (s *supervisor) noteSecondOpinion(j job, failure *types.VendorError) {
	// With nothing to fall back on, a start will find out what the trouble is now.
	nothingToLose := s.wanted() == nil
	if failure == nil || nothingToLose {
		s.rejections.pardon(j)
	} else {
		s.rejections.postpone(j, s.fleet.clock.Now())
	}
}
