package manager

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/egress"
	"github.com/plugsafe/plugsafe/internal/plugins/rotation"
)

// rotor runs the tasks of a plugin's rotation at its vendor, beside the plugin's attempts.
type rotor struct {
	engine rotation.Engine
	// task is the one under way, or the zero one.
	task rotation.Task
	// turn is when the pacer lets a scheduled rotation start, once it has been asked.
	turn time.Time
	// failures counts the tasks in a row that the store has failed.
	failures  int
	notBefore time.Time
}

// taskReport is the end of a rotor's task.
type taskReport struct {
	from *rotor
	// job is the newest match when the task began.
	job     job
	outcome rotation.Outcome
	err     error
}

func (s *supervisor) newRotor() *rotor {
	return &rotor{engine: rotation.Engine{
		Store:    s.fleet.store,
		Actor:    self,
		Clock:    s.fleet.clock,
		Intended: func() { s.mailbox.post(mail{changed: true}) },
		Persist:  s.persistReply,
	}}
}

func (s *supervisor) persistReply(save func() error) error {
	err := s.fleet.persist(s.name, "a new credential", "See the plugin's status.", save)
	if trace.IsNotFound(err) {
		s.log().Warn("The vendor has made a credential for a plugin that is gone from there. It stays valid.")
	}
	return trace.Wrap(err)
}

// rotate starts the next task if it is due, and otherwise asks for a pass then.
func (s *supervisor) rotate(ctx context.Context, wanted *match) {
	snapshot := s.view.rotation
	if snapshot == nil {
		return
	}
	if s.rotor == nil {
		s.rotor = s.newRotor()
	}
	r := s.rotor
	if r.task.Exists() || !s.alarm.dueOrWakeAt(r.notBefore) {
		return
	}
	work := s.workForRotation(s.verdict(wanted), wanted)
	task := r.engine.Next(snapshot, work)
	if !task.Exists() || !s.alarm.dueOrWakeAt(task.At) {
		r.turn = time.Time{}
		return
	}
	if task.Scheduled && !s.hasTurnToRotate() {
		return
	}
	r.turn = time.Time{}
	r.task = task
	s.startTask(ctx, work)
}

func (s *supervisor) hasTurnToRotate() bool {
	if s.rotor.turn.IsZero() {
		origins := egress.Origins(&s.view.typ.PluginType, s.view.plugin.Spec.Settings)
		s.rotor.turn = s.fleet.rotationPacer.reserveTurn(origins, s.fleet.clock.Now())
	}
	return s.alarm.dueOrWakeAt(s.rotor.turn)
}

// startTask keeps the fleet from ending before the task has, as that may hold a new secret.
func (s *supervisor) startTask(ctx context.Context, work rotation.Work) {
	v, task := s.view, s.rotor.task
	done := taskReport{from: s.rotor}
	if newest := v.newest(); newest != nil {
		done.job = newest.job
	}
	s.fleet.running.Go(func() {
		if task.Writes {
			defer s.fleet.vendors.awaitTurn(v.typ.Destination(v.plugin.Spec.Settings))()
		}
		done.outcome, done.err = done.from.engine.Do(ctx, task, v.rotation, work)
		s.mailbox.post(mail{changed: true, tasks: []taskReport{done}})
	})
}

func (s *supervisor) noteTaskDone(done taskReport) {
	r := s.rotor
	if done.from != r {
		return
	}
	r.task = rotation.Task{}
	if cause := done.outcome.Rejection; cause != nil && !s.rejections.has(done.job) {
		s.noteRejection(done.job, cause)
	}
	if done.err == nil || s.fleet.term.Err() != nil {
		r.failures = 0
		return
	}
	// The first of these is most likely a concurrent change, which the next pass sees.
	if r.failures > 0 || !trace.IsNotFound(done.err) {
		s.log().WithError(done.err).Warn("Cannot use the store; the rotation waits.")
		r.notBefore = s.fleet.clock.Now().Add(backoffAfter(r.failures))
	}
	r.failures++
}

func (s *supervisor) workForRotation(verdict *verdict, wanted *match) rotation.Work {
	work := rotation.Work{ClockAhead: s.fleet.jumps.ahead()}
	if verdict == nil || verdict == whilePaused {
		return work
	}
	if verdict.code != types.StatusRunning || wanted != s.view.newest() {
		work.Failing = true
		work.Settling = s.excuse() == newBesideOld
		return work
	}
	work.RunsOn = wanted.job.sequence
	if s.isCountingWorkOf(wanted) {
		work.Since = s.work.reaches(0)
	}
	// A plugin that delivers events may have none for months, and its check must do then.
	work.Done = s.active.worked || (!s.view.syncs && (s.active.heard || !s.view.deliversEvents))
	return work
}
