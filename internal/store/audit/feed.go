package audit

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/events"
)

const (
	// feedEvents is how many of the latest events followers find in memory.
	feedEvents = 8192
	// feedRecheck bounds how long the feed trusts a silent watch.
	feedRecheck = 15 * time.Second
	// wakeCost, for each follower, is the pause between two publications. It keeps
	// thousands of followers from being woken for every single write.
	wakeCost = 100 * time.Microsecond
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
	// newest has the last event of each kind. gapless is the event after which none is missing.
	newest  map[kind]int64
	gapless int64

	err        error
	superseded chan struct{}
}

// kind is all that most followers choose events by.
type kind struct {
	eventType string
	success   bool
}

// isNothingFor reports whether follower wants none of the events after the given one. That
// takes a look at each kind, however many events there are.
func (e *edition) isNothingFor(follower events.Follower, after int64) bool {
	if follower.MayWant == nil || after < max(e.from, e.gapless) {
		return false
	}
	for k, sequence := range e.newest {
		if sequence > after && follower.MayWant(types.Event{Type: k.eventType, Success: k.success}) {
			return false
		}
	}
	return true
}

// subscribe starts the feed for its first follower. Call [feed.unsubscribe] afterwards.
func (l *Log) subscribe(ctx context.Context, f *feed) *atomic.Pointer[edition] {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.followers++
	if f.followers == 1 {
		f.latest = new(atomic.Pointer[edition])
		f.latest.Store(&edition{superseded: make(chan struct{})})
		ctx, f.stop = context.WithCancel(context.WithoutCancel(ctx))
		go l.publish(ctx, f, f.latest)
	}
	return f.latest
}

func (f *feed) unsubscribe() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.followers--
	if f.followers == 0 {
		f.stop()
		f.latest = nil
	}
}

func (f *feed) pauseForFollowers() {
	f.mu.Lock()
	followers := f.followers
	f.mu.Unlock()
	time.Sleep(time.Duration(followers) * wakeCost)
}

// publish keeps latest current. The watch only wakes it, so compaction cannot
// make it miss anything.
func (l *Log) publish(ctx context.Context, f *feed, latest *atomic.Pointer[edition]) {
	written := l.backend.WatchPuts(ctx, layout.AuditPending)
	for ctx.Err() == nil {
		old := latest.Load()
		next, err := l.nextEdition(ctx, *old)
		next.err = err
		next.superseded = make(chan struct{})
		latest.Store(&next)
		close(old.superseded)
		if err != nil {
			backend.Pause(ctx)
			continue
		}
		f.pauseForFollowers()
		written.Wait(ctx, feedRecheck)
	}
}

// nextEdition returns old if it fails.
func (l *Log) nextEdition(ctx context.Context, old edition) (edition, error) {
	t, err := l.readTail(ctx)
	if err != nil {
		return old, trace.Wrap(err)
	}
	from := max(t.last()-feedEvents, 0)
	fresh, err := l.eventsBetween(ctx, t, max(old.last, from)+1, t.last())
	if err != nil {
		return old, trace.Wrap(err)
	}
	// Appending is safe: no earlier edition looks beyond its own length.
	next := edition{events: append(old.eventsAfter(from), fresh...), from: from, last: t.last(), gapless: old.gapless}
	if int64(len(fresh)) < t.last()-max(old.last, from) {
		next.gapless = t.last()
	}
	next.newest = map[kind]int64{}
	maps.Copy(next.newest, old.newest)
	maps.DeleteFunc(next.newest, func(_ kind, sequence int64) bool { return sequence <= from })
	for _, event := range fresh {
		next.newest[kind{eventType: event.Type, success: event.Success}] = event.Sequence
	}
	return next, nil
}

func (e *edition) eventsAfter(sequence int64) []types.Event {
	i, _ := slices.BinarySearchFunc(e.events, sequence+1, func(event types.Event, wanted int64) int {
		return cmp.Compare(event.Sequence, wanted)
	})
	return e.events[i:]
}
