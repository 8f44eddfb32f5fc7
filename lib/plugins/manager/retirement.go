package manager

import (
	"context"
	"fmt"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/services"
)

// retirement is the state of the last check before superseded credentials go.
// An idle plugin would not otherwise know that its credential was revoked.
type retirement struct {
	confirmed job
	notBefore time.Time
	// awaitsWork is a job whose check was refused. Its next delivery takes the check's place.
	awaitsWork job
}

// noteLastCheck takes a nil failure for a check that has passed.
func (r *retirement) noteLastCheck(j job, failure *types.VendorError, now time.Time) {
	switch {
	case failure == nil:
		*r = retirement{confirmed: j}
	case failure.Reason == types.VendorRefused:
		*r = retirement{awaitsWork: j, notBefore: now.Add(time.Hour)}
	default:
		*r = retirement{notBefore: now.Add(maxBackoff)}
	}
}

func (r *retirement) noteWork(j job) {
	if r.awaitsWork == j {
		*r = retirement{confirmed: j}
	}
}

// takeConfirmed returns the job that has just passed that check. It does so once,
// so that nothing is retired on an old answer.
func (r *retirement) takeConfirmed() job {
	confirmed := r.confirmed
	r.confirmed = job{}
	return confirmed
}

// successor is the newest match if it is to retire older ones, or nil.
func (v *view) successor() *match {
	if len(v.matches) < 2 || v.newest().retireAfter <= 0 {
		return nil
	}
	return v.newest()
}

// countWork adds up the time for which the plugin runs on the successor. An
// outage stops the count, and a rejection starts it over.
func (s *supervisor) countWork(progress services.Progress, code types.StatusCode) services.Progress {
	successor := s.view.successor()
	if successor == nil || s.rejections.has(successor.job) {
		return restartCount(progress, 0)
	}
	if progress.Proving != successor.job.sequence {
		progress = restartCount(progress, successor.job.sequence)
	}
	now := s.fleet.clock.Now().UTC()
	working := code == types.StatusRunning && !s.workIsInDoubt()
	counting := !progress.WorkingSince.IsZero()
	switch {
	case working && !counting:
		progress.WorkingSince = now
	case counting && !working:
		progress.Worked += max(now.Sub(progress.WorkingSince), 0)
		progress.WorkingSince = time.Time{}
	}
	return progress
}

// workIsInDoubt holds while the plugin runs as a wrong credential would too: its
// vendor answers with web pages, or lists far fewer items than before.
func (s *supervisor) workIsInDoubt() bool {
	pages, _ := s.precedent.State()
	return pages != "" || len(s.stock.held) > 0
}

func restartCount(progress services.Progress, sequence int64) services.Progress {
	progress.Proving = sequence
	progress.Worked = 0
	progress.WorkingSince = time.Time{}
	return progress
}

// retireSuperseded deletes the older matches once the successor has worked for
// long enough, and has passed one more check.
func (s *supervisor) retireSuperseded(ctx context.Context) error {
	confirmed := s.retirement.takeConfirmed()
	successor := s.view.successor()
	if successor == nil || !s.isCountingWorkOf(successor) {
		return nil
	}
	progress := s.view.plugin.Progress
	provenAt := progress.WorkingSince.Add(successor.retireAfter - progress.Worked)
	if !s.alarm.dueOrWakeAt(provenAt) {
		return nil
	}
	if confirmed != successor.job {
		s.probeSuccessor(ctx, successor)
		return nil
	}

	var superseded []string
	for _, older := range s.view.matches[1:] {
		superseded = append(superseded, older.name)
	}
	reason := fmt.Sprintf("retired, as %s has worked for %s", successor.name, text.Duration(successor.retireAfter))
	s.viewIsStale = true
	return trace.Wrap(s.fleet.store.Credentials.RetireCredentials(ctx, self, s.view.plugin, superseded, reason))
}

func (s *supervisor) isCountingWorkOf(successor *match) bool {
	progress := s.view.plugin.Progress
	runsOnIt := s.isRunning() && s.active.job == successor.job
	counting := progress.Proving == successor.job.sequence && !progress.WorkingSince.IsZero()
	return runsOnIt && counting
}

func (s *supervisor) probeSuccessor(ctx context.Context, successor *match) {
	if s.probe == nil && s.alarm.dueOrWakeAt(s.retirement.notBefore) {
		s.probe = s.startProbe(ctx, successor)
	}
}
