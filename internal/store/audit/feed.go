package audit

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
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
	events := append(old.eventsAfter(from), fresh...)
	return edition{events: events, from: from, last: t.last()}, nil
}

func (e *edition) eventsAfter(sequence int64) []types.Event {
	i, _ := slices.BinarySearchFunc(e.events, sequence+1, func(event types.Event, wanted int64) int {
		return cmp.Compare(event.Sequence, wanted)
	})
	return e.events[i:]
}
