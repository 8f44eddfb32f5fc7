package manager

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
)

const (
	// countInterval is how often the backlog of a plugin that is busy or in trouble is counted.
	countInterval = 10 * time.Second
	// lossShownFor is how long the status tells of events that pruning removed.
	lossShownFor = 7 * 24 * time.Hour
)

// tally counts what waits in an [outbox], so that each count reads only the new events.
type tally struct {
	// waiting is the number up to the event through. With a through of 0 it is void.
	waiting, through int64
	// active is set by a delivery, and cleared by a count that finds none waiting.
	active bool
}

func (t *tally) subtract(event types.Event) {
	if event.Sequence <= t.through {
		t.waiting = max(t.waiting-1, 0)
	}
}

// activate reports whether the supervisor has yet to learn that deliveries are under way.
func (o *outbox) activate() (isNews bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	isNews = !o.tally.active
	o.tally.active = true
	return isNews
}

// count returns how many events wait.
func (o *outbox) count(ctx context.Context) (_ int64, err error) {
	defer func() {
		if recover() != nil {
			err = nil // The plugin's filter is at fault, which its next run reports.
		}
	}()
	o.mu.Lock()
	defer o.mu.Unlock()
	if err := o.load(ctx); err != nil {
		return 0, trace.Wrap(err)
	}
	for atEnd := false; !atEnd; {
		if atEnd, err = o.countMore(ctx); err != nil {
			return 0, trace.Wrap(err)
		}
	}
	o.tally.active = o.tally.waiting > 0
	return o.tally.waiting, nil
}

func (o *outbox) countMore(ctx context.Context) (atEnd bool, _ error) {
	if start := o.clearThrough(); o.tally.through <= start {
		o.tally.through = start
		o.tally.waiting = 0
	}
	batch, err := o.fleet.store.Events.ReadEvents(ctx, o.tally.through)
	if err != nil {
		return false, trace.Wrap(err)
	}
	if o.isOvertakenBy(batch.Pruned) {
		return false, trace.Wrap(o.recordPruning(ctx, batch.Pruned))
	}
	for _, event := range batch.Events {
		if o.holdsLocked(event) {
			o.tally.waiting++
		} else if o.tally.waiting == 0 {
			o.emptyThrough = event.Sequence
		}
	}
	o.tally.through = batch.Through
	return batch.Through >= batch.Last, nil
}

// backlog is what a supervisor knows of its plugin's [outbox].
type backlog struct {
	waiting   int64
	nextCount time.Time
}

// countBacklog counts at once when the status code changes for the worse, and then
// from time to time for as long as events may be waiting.
func (s *supervisor) countBacklog(ctx context.Context, code types.StatusCode) error {
	delivers, active := s.outbox.activity()
	inTrouble := !lineup.IsAtWork(code)
	if !delivers || (!inTrouble && !active && s.backlog.waiting == 0) {
		s.backlog.nextCount = time.Time{}
		return nil
	}
	now := s.fleet.clock.Now()
	isNews := code != s.view.plugin.Status.Code && (inTrouble || s.backlog.waiting > 0)
	if s.backlog.nextCount.IsZero() && !inTrouble {
		s.backlog.nextCount = now.Add(countInterval)
	}
	if !isNews && !s.alarm.dueOrWakeAt(s.backlog.nextCount) {
		return nil
	}
	waiting, err := s.outbox.count(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	s.backlog = backlog{waiting: waiting, nextCount: now.Add(countInterval)}
	s.alarm.dueOrWakeAt(s.backlog.nextCount)
	return nil
}

// countBacklogWhileUndecided counts for a plugin that waits its turn to start. Pruning
// could otherwise pass events that nobody has looked at, which is reported as a loss.
func (s *supervisor) countBacklogWhileUndecided(ctx context.Context) error {
	if s.active != nil {
		return nil
	}
	return trace.Wrap(s.countBacklog(ctx, types.StatusStarting))
}

func (o *outbox) activity() (delivers, active bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.wanted != nil, o.tally.active
}

// describeDeliveries fills in the part of status that is about events.
func (s *supervisor) describeDeliveries(status *types.PluginStatus) {
	old := s.view.plugin.Status
	status.Backlog = s.backlog.waiting
	status.GivenUp = old.GivenUp
	status.EventsLost = old.EventsLost

	s.outbox.mu.Lock()
	defer s.outbox.mu.Unlock()
	if s.outbox.loaded {
		status.GivenUp = s.outbox.stored.GivenUp
		status.EventsLost = s.outbox.stored.LostAt
	}
	if s.alarm.dueOrWakeAt(status.EventsLost.Add(lossShownFor)) {
		status.EventsLost = time.Time{}
	}
}
