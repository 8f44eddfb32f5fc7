package audit

import (
	"context"
	"maps"
	"sync/atomic"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
)

// FollowEvents calls handle for every retained event after the given one, in
// order, until ctx ends or something fails.
func (l *Log) FollowEvents(ctx context.Context, after int64, handle func(types.Event) error) error {
	return l.Follow(ctx, after, events.Follower{Handle: handle})
}

// Follow is [Log.FollowEvents] for a follower that need not see each event.
func (l *Log) Follow(ctx context.Context, after int64, follower events.Follower) error {
	m := l.memory()
	ctx, cancel := m.era.Limit(ctx)
	defer cancel()
	latest := l.subscribe(ctx, &m.feed)
	defer m.feed.unsubscribe()
	after = max(after, 0)
	if after > latest.Load().last {
		if err := l.checkCursor(ctx, after); err != nil {
			return trace.Wrap(err)
		}
	}
	for {
		current := latest.Load()
		batch, through, err := l.nextBatch(ctx, latest, current, after)
		if m.era != l.backend.Era() {
			return trace.CompareFailed("etcd was restored from a snapshot, so the sequence numbers " +
				"of the events that it lost are used again; resume from an earlier one")
		}
		if err != nil {
			return trace.Wrap(err)
		}
		if len(batch) > 0 && current.isNothingFor(follower, after) {
			err = follower.Skip(through)
		} else {
			err = handleAll(batch, follower)
		}
		if err != nil {
			return trace.Wrap(err)
		}
		after = through
	}
}

func handleAll(batch []types.Event, follower events.Follower) error {
	for _, event := range batch {
		event.Details = maps.Clone(event.Details) // Other followers get the same event.
		if err := follower.Handle(event); err != nil {
			return trace.Wrap(err)
		}
	}
	return nil
}

func (l *Log) checkCursor(ctx context.Context, after int64) error {
	last, err := l.LastEvent(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	if after > last {
		return types.BadField("after",
			"is beyond the end of the audit log, which is at %d; was the store restored?", last)
	}
	return nil
}

// nextBatch returns some events after the given one, and how far they reach. If
// there are none, it returns when there may be.
func (l *Log) nextBatch(
	ctx context.Context, latest *atomic.Pointer[edition], current *edition, after int64,
) (batch []types.Event, through int64, err error) {
	if after < current.from {
		old, err := l.ReadEvents(ctx, after) // These are too old for the feed.
		return old.Events, old.Through, trace.Wrap(err)
	}
	if after < current.last {
		return current.eventsAfter(after), current.last, nil
	}
	select {
	case <-current.superseded:
		return nil, after, latest.Load().err
	case <-ctx.Done():
		return nil, after, ctx.Err()
	}
}

// ReadEvents returns some of the retained events after the given one, and does not wait for more.
func (l *Log) ReadEvents(ctx context.Context, after int64) (events.Batch, error) {
	t, err := l.readTail(ctx)
	if err != nil {
		return events.Batch{}, trace.Wrap(err)
	}
	pruned, _, err := l.readPruned(ctx)
	if err != nil {
		return events.Batch{}, trace.Wrap(err)
	}
	after = max(after, pruned.Through)
	batch := events.Batch{Through: min(after+maxReadWindow, t.last()), Last: t.last()}
	batch.Events, err = l.eventsBetween(ctx, t, after+1, batch.Through)
	if err != nil {
		return events.Batch{}, trace.Wrap(err)
	}
	// Pruning may have taken some of them in the meantime.
	if int64(len(batch.Events)) < batch.Through-after {
		pruned, _, err = l.readPruned(ctx)
	}
	batch.Pruned = pruned.Through
	return batch, trace.Wrap(err)
}
