package manager

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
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
	if len(v.matches) == 0 || v.newest().retireAfter <= 0 || len(v.superseded()) == 0 {
		return nil
	}
	return v.newest()
}

// superseded names the matches that the newest took over from when it was added.
// An edit of the reference supersedes nothing.
func (v *view) superseded() []string {
	selectedLate := v.plugin.SelectedLate
	if _, cameByAnEdit := selectedLate[v.newest().name]; cameByAnEdit {
		return nil
	}
	var names []string
	for _, older := range slices.Concat(v.matches[1:], v.copies) {
		if selectedLate[older.name] < v.newest().job.sequence {
			names = append(names, older.name)
		}
	}
	return names
}

// retireSuperseded deletes the superseded credentials once their successor has
// worked for long enough, and has passed one more check.
func (s *supervisor) retireSuperseded(ctx context.Context) error {
	confirmed := s.retirement.takeConfirmed()
	if proving, _ := s.view.proving(); proving == nil || !s.isCountingWorkOf(proving) {
		return nil
	}
	s.dueOrWakeAtCheckpoint() // The last one may just have been stored.
	successor := s.view.successor()
	if successor == nil {
		return nil
	}
	if !s.alarm.dueOrWakeAt(s.work.reaches(successor.retireAfter)) {
		return nil
	}
	if confirmed != successor.job {
		s.probeSuccessor(ctx, successor)
		return nil
	}

	reason := fmt.Sprintf("retired, as %s has worked for %s", successor.name, text.Duration(successor.retireAfter))
	s.viewIsStale = true
	err := s.fleet.store.Credentials.RetireCredentials(ctx, self, s.view.plugin, s.view.superseded(), reason)
	return trace.Wrap(err)
}

// retireAt is zero unless a retirement is under way, and its time is being counted.
func (s *supervisor) retireAt() time.Time {
	successor := s.view.successor()
	if successor == nil || !s.isCountingWorkOf(successor) {
		return time.Time{}
	}
	return s.work.reaches(successor.retireAfter).UTC().Truncate(time.Second)
}

func (s *supervisor) isCountingWorkOf(successor *match) bool {
	runsOnIt := s.isRunning() && s.active.job == successor.job
	counting := s.work.sequence == successor.job.sequence && s.work.isCounting()
	return runsOnIt && counting
}

func (s *supervisor) probeSuccessor(ctx context.Context, successor *match) {
	if s.probe == nil && s.alarm.dueOrWakeAt(s.retirement.notBefore) {
		s.probe = s.startProbe(ctx, successor)
	}
}
