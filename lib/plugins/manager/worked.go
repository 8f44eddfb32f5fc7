package manager

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/services"
)

// A crash loses the work that was counted since it was last stored: at most this
// part of the time to be proved, or minCheckpoint. So a retirement costs an idle
// plugin about ten writes.
const (
	checkpoints   = 10
	minCheckpoint = time.Minute
)

// workCount is the time for which the plugin has worked on a credential that is to
// retire others. Only time that a supervisor has seen is ever stored, so time with
// no server never counts.
type workCount struct {
	// sequence is that of the credential, or 0.
	sequence int64
	before   time.Duration
	// since is zero while the count stands still.
	since time.Time
}

func (c workCount) isCounting() bool { return !c.since.IsZero() }

func (c workCount) total(now time.Time) time.Duration {
	if !c.isCounting() {
		return c.before
	}
	return c.before + max(now.Sub(c.since), 0)
}

// proving returns the newest match if older ones are to go once it has worked for some
// time, by a retirement or by a rotation's overlap. Otherwise it is nil.
func (v *view) proving() (_ *match, needed time.Duration) {
	if successor := v.successor(); successor != nil {
		return successor, successor.retireAfter
	}
	if newest := v.newest(); newest != nil && v.rotation.Overlap(newest.job.sequence) > 0 {
		return newest, v.rotation.Overlap(newest.job.sequence)
	}
	return nil, 0
}

// countWork starts and stops the count. An outage stops it, and a rejection starts it over.
func (s *supervisor) countWork(code types.StatusCode) {
	successor, _ := s.view.proving()
	if successor == nil || s.rejections.has(successor.job) {
		s.work = workCount{}
		return
	}
	if s.work.sequence != successor.job.sequence {
		s.work = workCount{sequence: successor.job.sequence}
	}

	now := s.fleet.clock.Now()
	working := code == types.StatusRunning && !s.workIsInDoubt(successor)
	switch {
	case working && !s.work.isCounting():
		s.work.since = now
	case !working:
		s.work = workCount{sequence: s.work.sequence, before: s.work.total(now)}
	}
}

// workIsInDoubt holds while the plugin runs as a wrong credential would too: its
// vendor answers with web pages, or lists far fewer items than before. Nor does a
// credential that is past its expiry replace any.
func (s *supervisor) workIsInDoubt(successor *match) bool {
	pages, _ := s.precedent.State()
	hasExpired := !successor.expires.IsZero() && s.alarm.dueOrWakeAt(successor.expires)
	return pages != "" || len(s.stock.held) > 0 || hasExpired
}

// countIsWorthAWrite holds when the count starts over or stops, and at each checkpoint.
func (s *supervisor) countIsWorthAWrite() bool {
	stored := s.view.plugin.Progress
	if stored.Proving != s.work.sequence {
		return true
	}
	if !s.work.isCounting() {
		return stored.Worked != s.work.before
	}
	return s.dueOrWakeAtCheckpoint()
}

func (s *supervisor) dueOrWakeAtCheckpoint() bool {
	stored := s.view.plugin.Progress.Worked
	_, needed := s.view.proving()
	checkpoint := stored + max(needed/checkpoints, minCheckpoint)
	return stored < needed && s.alarm.dueOrWakeAt(s.work.reaches(checkpoint))
}

// reaches is when a count that goes on comes to total.
func (c workCount) reaches(total time.Duration) time.Time { return c.since.Add(total - c.before) }

func (s *supervisor) withCount(progress services.Progress) services.Progress {
	progress.Proving = s.work.sequence
	progress.Worked = s.work.total(s.fleet.clock.Now())
	return progress
}

// storeCount is for a server that is being stopped.
func (s *supervisor) storeCount(ctx context.Context) error {
	if !s.work.isCounting() {
		return nil
	}
	plugin := s.view.plugin
	update := services.StatusUpdate{Status: plugin.Status, Progress: s.withCount(plugin.Progress)}
	return trace.Wrap(s.fleet.store.State.SetStatus(ctx, plugin, update))
}
