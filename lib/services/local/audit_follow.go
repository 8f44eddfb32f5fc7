package local

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
)

const (
	// feedEvents is how many of the latest events followers find in memory.
	feedEvents = 8192
	// feedRecheck bounds how long the feed trusts a silent watch.
	feedRecheck = 15 * time.Second
	// wakeCost, for each follower, is the pause between two publications. It keeps
	// thousands of followers from being woken for every single write.
	wakeCost = 20 * time.Microsecond
)

// feed reads new events once for all of a server's followers, while it has any.
// Besides the work, that saves watches: etcd's in-process client deadlocks when
// many come and go at once.
type feed struct {
	mu        sync.Mutex
	followers int
	stop      context.CancelFunc
	latest    *atomic.Pointer[edition]
}

// edition is what the feed knew at one time. It never changes.
type edition struct {
	// events are those after from, up to last.
	events     []types.Event
	from, last int64
	err        error
	superseded chan struct{}
}

func (s *Store) subscribe(ctx context.Context) (latest *atomic.Pointer[edition], unsubscribe func()) {
	f := &s.feed
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.followers++; f.followers == 1 {
		f.latest = new(atomic.Pointer[edition])
		f.latest.Store(&edition{superseded: make(chan struct{})})
		ctx, f.stop = context.WithCancel(context.WithoutCancel(ctx))
		go s.publish(ctx, f.latest)
	}
	return f.latest, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.followers--; f.followers == 0 {
			f.stop()
			f.latest = nil
		}
	}
}

// publish keeps latest current. The watch only wakes it, so compaction cannot
// make it miss anything.
func (s *Store) publish(ctx context.Context, latest *atomic.Pointer[edition]) {
	for ctx.Err() == nil {
		old := latest.Load()
		next, revision, err := s.nextEdition(ctx, *old)
		next.err, next.superseded = err, make(chan struct{})
		latest.Store(&next)
		close(old.superseded)
		if err != nil {
			pause(ctx)
			continue
		}
		s.feed.mu.Lock()
		followers := s.feed.followers
		s.feed.mu.Unlock()
		time.Sleep(time.Duration(followers) * wakeCost)
		s.awaitChange(ctx, feedRecheck, revision, pendingDir, clientv3.WithPrefix(), clientv3.WithFilterDelete())
	}
}

func (s *Store) nextEdition(ctx context.Context, old edition) (edition, int64, error) {
	t, err := s.readTail(ctx)
	if err != nil {
		return old, 0, trace.Wrap(err)
	}
	from := max(t.last()-feedEvents, 0)
	fresh, err := s.eventsBetween(ctx, t, max(old.last, from)+1, t.last())
	if err != nil {
		return old, 0, trace.Wrap(err)
	}
	// Appending is safe: no earlier edition looks beyond its own length.
	return edition{events: append(eventsAfter(old.events, from), fresh...), from: from, last: t.last()}, t.revision, nil
}

func eventsAfter(events []types.Event, after int64) []types.Event {
	i, _ := slices.BinarySearchFunc(events, after+1, func(event types.Event, sequence int64) int { return cmp.Compare(event.Sequence, sequence) })
	return events[i:]
}

func (s *Store) eventsBetween(ctx context.Context, t *tail, from, to int64) ([]types.Event, error) {
	runs, err := s.runsBetween(ctx, t, from, to)
	var found []types.Event
	for _, r := range runs {
		found = append(found, r.events(from, to, sifter(types.EventQuery{}))...)
	}
	return found, trace.Wrap(err)
}

// FollowEvents calls handle for every retained event after the given one, in
// order, until ctx ends or something fails.
func (s *Store) FollowEvents(ctx context.Context, after int64, handle func(types.Event) error) error {
	latest, unsubscribe := s.subscribe(ctx)
	defer unsubscribe()
	if after = max(after, 0); after > latest.Load().last {
		last, err := s.LastEvent(ctx)
		if err != nil {
			return trace.Wrap(err)
		}
		if after > last {
			return types.BadField("after", "is beyond the end of the audit log, which is at %d; was the store restored?", last)
		}
	}
	for {
		var batch []types.Event
		var err error
		switch e := latest.Load(); {
		case after < e.from:
			batch, after, err = s.catchUp(ctx, after)
		case after < e.last:
			batch, after = eventsAfter(e.events, after), e.last
		default:
			select {
			case <-e.superseded:
				err = latest.Load().err
			case <-ctx.Done():
				err = ctx.Err()
			}
		}
		for i := 0; i < len(batch) && err == nil; i++ {
			event := batch[i]
			event.Details = maps.Clone(event.Details)
			err = handle(event)
		}
		if err != nil {
			return trace.Wrap(err)
		}
	}
}

// catchUp reads events that are too old for the feed, and says how far it got.
func (s *Store) catchUp(ctx context.Context, after int64) ([]types.Event, int64, error) {
	t, err := s.readTail(ctx)
	if err != nil {
		return nil, after, trace.Wrap(err)
	}
	pruned, _, err := s.readPruned(ctx)
	if err != nil {
		return nil, after, trace.Wrap(err)
	}
	after = max(after, pruned.Through)
	to := min(after+maxReadWindow, t.last())
	batch, err := s.eventsBetween(ctx, t, after+1, to)
	return batch, to, trace.Wrap(err)
}
