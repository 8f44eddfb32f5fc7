package rotation

import (
	"context"
	"errors"
	"time"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/services"
)

// errMoot ends a task whose reason has gone since it was chosen. Nothing is written.
var errMoot = errors.New("the task is no longer called for")

// Engine rotates the credentials of one plugin, one task at a time.
type Engine struct {
	Store services.Term
	Actor services.Actor
	Clock clockwork.Clock
	// Intended is called in mid-task, when the call that makes a credential is about to be sent.
	Intended func()
	// Persist repeats save, which stores the only copy of a secret, for as long as that can help.
	Persist func(save func() error) error

	// unsent names an attempt that may have been stored, but whose call was never sent.
	unsent string
}

// Work is what the plugin's supervisor sees of it.
type Work struct {
	// RunsOn is the sequence number of the newest match if the plugin is running on that.
	RunsOn int64
	// Failing means that it is known not to. With neither, it is about to.
	Failing bool
	// Settling means that this may be only because the credential is minutes old.
	Settling bool
	// Since is when the work on it would have begun if nothing had interrupted that.
	// It is zero unless there is an overlap, and the work is being counted.
	Since time.Time
	// Done means that the vendor has accepted some real work, if the type has any to do.
	Done bool
	// ClockAhead is how far the clock has lately jumped forward.
	ClockAhead time.Duration
}

// Task is the next thing to do. The zero value is nothing.
type Task struct {
	// At is the earliest time for it.
	At time.Time
	// Scheduled marks the start of a rotation that nobody is waiting for.
	Scheduled bool
	// Writes marks a task that may change something at the vendor.
	Writes bool
	// Replaces marks one after which the credential in use may be dead.
	Replaces bool

	do func(*run, context.Context) error
}

// Exists reports whether there is anything to do, now or later.
func (t Task) Exists() bool { return t.do != nil }

// Next returns the first task that is due, or else the one that will be soonest.
func (e *Engine) Next(s *Snapshot, work Work) Task {
	now := e.Clock.Now()
	settled := e.edit(s.typ, s.stored)
	settled.settle(work, e.unsent)
	if settled.changesState() {
		return Task{do: (*run).settle}
	}
	var soonest Task
	for _, task := range s.tasks(work, now) {
		if !task.At.After(now) {
			return task
		}
		if !soonest.Exists() || task.At.Before(soonest.At) {
			soonest = task
		}
	}
	return soonest
}

// tasks are in order of priority. What frees room at the vendor comes before what takes it.
func (s *Snapshot) tasks(work Work, now time.Time) []Task {
	var tasks []Task
	if at, comes := s.nextNews(work, now); comes {
		tasks = append(tasks, Task{At: at, do: (*run).settle})
	}
	switch a := s.Attempt; {
	case a == nil:
	case a.Step == types.StepProve || a.Model == types.RotationSet:
		tasks = append(tasks, Task{At: a.NotBefore, do: (*run).prove})
	case a.Model == types.RotationSwap:
		tasks = append(tasks, Task{At: a.NotBefore, do: (*run).probeSwap})
	}
	if !s.runsOnNewest(work) || !s.mayAct() || s.IsReplacing() {
		return tasks
	}

	if at, counting := s.revokeAt(work, now); counting && work.Done {
		tasks = append(tasks, Task{At: at, Writes: true, do: (*run).revoke})
	}
	for _, orphan := range s.orphans() {
		sweep := func(r *run, ctx context.Context) error { return r.sweep(ctx, orphan) }
		tasks = append(tasks, Task{At: orphan.LookAt, Writes: true, do: sweep})
	}
	if s.Goal != nil && s.Attempt == nil {
		method, err := s.typ.RotationOf(s.newest().Kind)
		tasks = append(tasks, Task{
			At:        s.startAt(now),
			Scheduled: s.Goal.Request == "",
			Writes:    true,
			Replaces:  err == nil && !method.Model.Overlaps(),
			do:        (*run).start,
		})
	}
	return tasks
}

// Outcome is what a task has learned that the supervisor must know.
type Outcome struct {
	// Rejection is the vendor's, of the credential that the plugin runs on.
	Rejection *types.VendorError
}

// Do carries out a task that is due. Its error is the store's: what the vendor says is
// stored. Load the snapshot again afterwards. When ctx ends, a call that makes a
// credential goes on until its reply is stored.
func (e *Engine) Do(ctx context.Context, task Task, s *Snapshot, work Work) (Outcome, error) {
	r := &run{Engine: e, before: s, work: work}
	err := task.do(r, ctx)
	if errors.Is(err, errMoot) {
		err = nil
	}
	return r.outcome, trace.Wrap(err)
}
