package manager

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/lib/services"
)

// failureRun is the tries of one credential since it failed. The read that was
// recorded for the failed one covers them all, and one event counts them at the end.
// An event for each would crowd everything else out of the audit log.
type failureRun struct {
	plugin  *services.StoredPlugin
	name    string
	handles handles
	since   time.Time
	retries int
}

// beginFailureRun does nothing if one is under way, or if no read has been recorded.
func (s *supervisor) beginFailureRun(failed *attempt) {
	if s.failureRuns[failed.job] != nil || !failed.access.areOpen() {
		return
	}
	if s.failureRuns == nil {
		s.failureRuns = map[job]*failureRun{}
	}
	s.failureRuns[failed.job] = &failureRun{
		plugin:  failed.access.view.plugin,
		name:    failed.access.name,
		handles: failed.access.handles,
		since:   s.fleet.clock.Now().UTC(),
	}
}

// handlesForTry counts a try of j. The handles are not open unless it has failed before.
func (s *supervisor) handlesForTry(j job) handles {
	run := s.failureRuns[j]
	if run == nil {
		return handles{}
	}
	run.retries++
	return run.handles
}

// isOverItsFailures holds for a job that is gone, or that works with no check still to be repeated.
func (s *supervisor) isOverItsFailures(j job) bool {
	credential := s.view.find(j)
	if credential == nil {
		return true
	}
	runsOnIt := s.isRunning() && s.active.job == j && s.workedBefore(credential)
	awaitsCheck := s.doubt() != nil || s.probe.isOf(j) || s.retirement.notBefore.After(s.fleet.clock.Now())
	return runsOnIt && !awaitsCheck
}

func (s *supervisor) endFailureRuns(ctx context.Context, isOver func(job) bool) error {
	for j, run := range s.failureRuns {
		if !isOver(j) {
			continue
		}
		if run.retries > 0 {
			retries := services.Retries{Credential: run.name, Count: run.retries, Since: run.since}
			if err := s.fleet.store.Credentials.RecordRetries(ctx, self, run.plugin, retries); err != nil {
				return trace.Wrap(err)
			}
		}
		delete(s.failureRuns, j)
	}
	return nil
}
