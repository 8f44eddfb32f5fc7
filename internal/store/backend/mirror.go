package backend

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// These are in real time.
const (
	// progressRetry is needed as etcd does not answer while a watch is catching up.
	progressRetry = 50 * time.Millisecond
	// watchPatience is how long a reader waits for the watch, before all is read anew.
	watchPatience = 2 * time.Second
)

// Reflection is what a [Mirror] keeps of some records.
type Reflection interface {
	// Apply is given each record as it is now. One that was deleted has only its key.
	Apply(Record)
}

// Mirror keeps something in memory in step with some directories, from its first use on.
// It is for questions about all records at once, and never for secrets.
type Mirror[T Reflection] struct {
	backend *Backend
	dirs    []string
	empty   func() T

	// keeping is the context of [Mirror.Keep], once that has been called.
	keeping atomic.Pointer[context.Context]
	readers chan *reader[T]
}

// reader waits until the mirror has all writes up to revision.
type reader[T Reflection] struct {
	revision int64
	era      *Era
	since    time.Time
	read     func(T)
	done     chan error
}

// NewMirror takes directories in their order, with no other between them.
func NewMirror[T Reflection](b *Backend, dirs []string, empty func() T) *Mirror[T] {
	return &Mirror[T]{backend: b, dirs: dirs, empty: empty, readers: make(chan *reader[T])}
}

// Read calls read once the mirror has every write that was committed before. Calls
// take turns. Unless [Mirror.Keep] is running, each reads all records.
func (m *Mirror[T]) Read(ctx context.Context, read func(T)) error {
	revision, err := m.backend.Revision(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	if keeping := m.keeping.Load(); keeping != nil {
		r := &reader[T]{
			revision: revision, era: m.backend.Era(), since: time.Now(), read: read, done: make(chan error, 1),
		}
		select {
		case m.readers <- r:
			return trace.Wrap(<-r.done)
		case <-ctx.Done():
			return trace.Wrap(ctx.Err())
		case <-(*keeping).Done():
		}
	}
	state, err := m.load(ctx, revision)
	if err == nil {
		read(state)
	}
	return trace.Wrap(err)
}

func (m *Mirror[T]) load(ctx context.Context, revision int64) (T, error) {
	state := m.empty()
	apply := func(record Record) error {
		state.Apply(record)
		return nil
	}
	return state, trace.Wrap(m.backend.Scan(ctx, m.span(), apply, AtRevision(revision)))
}

func (m *Mirror[T]) span() Span {
	return Span{Start: m.dirs[0], End: Within(m.dirs[len(m.dirs)-1]).End}
}

// Keep serves the readers until ctx ends. Whenever its watch fails, it starts over.
func (m *Mirror[T]) Keep(ctx context.Context) {
	m.keeping.Store(&ctx)
	var waiting []*reader[T]
	for {
		if len(waiting) == 0 {
			select {
			case r := <-m.readers:
				waiting = append(waiting, r)
			case <-ctx.Done():
				return
			}
		}
		waiting = m.follow(ctx, waiting)
	}
}

// follow reads all records, answers those who wait, and then keeps up. It returns
// the readers that it could not answer.
func (m *Mirror[T]) follow(ctx context.Context, waiting []*reader[T]) []*reader[T] {
	b := m.backend
	revision, err := b.Revision(ctx)
	f := &following[T]{backend: b, era: b.Era(), revision: revision}
	if err == nil {
		f.state, err = m.load(ctx, revision)
	}
	for _, r := range waiting {
		if err == nil {
			r.read(f.state)
		}
		r.done <- err
	}
	if err != nil {
		return nil
	}

	ctx, cancel := f.era.Limit(onOwnStream(ctx))
	defer cancel()
	keys := m.span()
	watch := b.Client.Watch(ctx, b.Prefix+keys.Start,
		clientv3.WithRange(b.Prefix+keys.End), clientv3.WithRev(revision+1))
	f.run(ctx, watch, m.readers)
	return f.waiting
}

// following is a mirror during one watch.
type following[T Reflection] struct {
	backend *Backend
	era     *Era
	state   T
	// revision is the one up to which state has all writes.
	revision int64
	waiting  []*reader[T]
}

// run returns when the watch has ended, or is too far behind.
func (f *following[T]) run(ctx context.Context, watch clientv3.WatchChan, readers <-chan *reader[T]) {
	var retry <-chan time.Time
	for {
		mayAsk := true
		select {
		case reply, isOpen := <-watch:
			if !isOpen || reply.Err() != nil {
				return
			}
			f.take(reply)
			mayAsk = false
		case r := <-readers:
			f.waiting = append(f.waiting, r)
			if r.era != f.era {
				return
			}
		case <-retry:
		}

		f.answer()
		if !mayAsk || len(f.waiting) == 0 {
			continue
		}
		if time.Since(f.waiting[0].since) > watchPatience || f.askForProgress(ctx) != nil {
			return
		}
		retry = time.After(progressRetry)
	}
}

// askForProgress has etcd say how far the watch has got, as most writes are to other keys.
func (f *following[T]) askForProgress(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, watchPatience)
	defer cancel()
	return trace.Wrap(f.backend.Client.RequestProgress(ctx))
}

func (f *following[T]) take(reply clientv3.WatchResponse) {
	if reply.IsProgressNotify() {
		f.revision = max(f.revision, reply.Header.Revision)
	}
	for _, event := range reply.Events {
		f.state.Apply(f.backend.record(event.Kv))
		f.revision = max(f.revision, event.Kv.ModRevision)
	}
}

func (f *following[T]) answer() {
	f.waiting = slices.DeleteFunc(f.waiting, func(r *reader[T]) bool {
		if r.revision > f.revision {
			return false
		}
		r.read(f.state)
		r.done <- nil
		return true
	})
}
