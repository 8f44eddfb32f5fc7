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
	checkPassed outcome = iota
	workDone
	attemptFailed
)

// report is an attempt's news for its supervisor.
type report struct {
	from    *attempt
	outcome outcome
	// failure goes with attemptFailed.
	failure *types.VendorError
	// inventory goes with workDone, if the work was a sync.
	inventory map[string]int64
}

// noteReport ignores the late news of an attempt that has been stopped.
func (s *supervisor) noteReport(r report) {
	switch r.from {
	case s.active:
		s.noteActiveReport(r)
	case s.probe:
		s.stopProbe()
		s.noteProbeResult(r.from.job, r.failure)
	}
}

func (s *supervisor) noteActiveReport(r report) {
	switch r.outcome {
	case checkPassed:
		s.active.checked = s.fleet.clock.Now()
		s.setback.noteCheckPassed(s.active.job)
	case workDone:
		s.noteHealthy(s.active.job)
		s.noteWork(r.inventory)
	case attemptFailed:
		s.noteFailure(s.active.job, r.failure)
		s.stopActive()
		// The cause may be a rotation or a deletion whose news has not come yet.
		s.viewIsStale = true
	}
}

func (s *supervisor) noteHealthy(j job) {
	s.setback.clear()
	s.rejections.forget(j)
}

func (s *supervisor) noteWork(inventory map[string]int64) {
	now := s.fleet.clock.Now().UTC()
	wasSync := inventory != nil
	if wasSync {
		s.inventory = inventory
	}
	if wasSync || now.Sub(s.lastSync) >= syncTimeStep {
		s.lastSync = now
	}
}

func (s *supervisor) noteFailure(j job, failure *types.VendorError) {
	if failure.Reason == types.VendorRejected {
		s.noteRejection(j, failure)
		return
	}
	s.setback.backOff(j, failure, s.fleet.clock.Now())
	s.setback.failedInRun = s.isRunning()
}

func (s *supervisor) noteRejection(j job, cause *types.VendorError) {
	s.rejections.add(j, cause, s.fleet.clock.Now())
	s.setback.failure = nil // The rejection is the news now.
}

// noteProbeResult takes a nil failure for a check that has passed.
func (s *supervisor) noteProbeResult(j job, failure *types.VendorError) {
	switch {
	case failure != nil && failure.Reason == types.VendorRejected:
		s.noteRejection(j, failure)
	case s.rejections.has(j):
		s.noteSecondOpinion(j, failure)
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
