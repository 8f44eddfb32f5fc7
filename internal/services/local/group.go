package local

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/gravitational/trace"
)

const (
	// maxGroupEvents keeps a group's entry within a segment.
	maxGroupEvents = 128
	maxGroupBytes  = 192 << 10
	// groupPatience is how long a slow group holds up the next, in real time.
	groupPatience = 50 * time.Millisecond
)

// groupQueue joins the transactions that arrive while an earlier one is in
// flight into one. They then share a round of consensus, an audit entry and the
// guards on the keyring and the floor. Each caller still waits for its own commit.
type groupQueue struct {
	mu       sync.Mutex
	waiting  []*group
	draining bool
}

// group is transactions that touch different keys, with all their guards.
type group struct {
	txn
	entry   entry
	members int
	touched map[string]struct{}

	done chan struct{}
	err  error
}

// commitInGroup is [txn.commit] for a transaction whose operations are on single keys.
func (t *txn) commitInGroup(ctx context.Context, trail Trail) error {
	if ctx.Err() != nil {
		return trace.Wrap(ctx.Err())
	}
	e := t.addTrail(trail)
	g := t.store.enqueue(ctx, t, e)
	select {
	case <-g.done:
	case <-ctx.Done():
		return trace.Wrap(ctx.Err())
	}
	if errors.Is(g.err, ErrStale) && g.members > 1 {
		return t.commitWithEntry(ctx, e) // The failed guard may have been another member's.
	}
	return g.err
}

func (s *Store) enqueue(ctx context.Context, t *txn, e entry) *group {
	q := &s.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 || !q.waiting[len(q.waiting)-1].admits(t, e) {
		q.waiting = append(q.waiting, &group{txn: txn{store: s}, touched: map[string]struct{}{}, done: make(chan struct{})})
	}
	g := q.waiting[len(q.waiting)-1]
	g.add(t, e)
	if !q.draining {
		q.draining = true
		go q.drain(context.WithoutCancel(ctx))
	}
	return g
}

func (g *group) admits(t *txn, e entry) bool {
	return len(g.ops)+len(t.ops) <= maxBatchOps && len(g.guards)+len(t.guards) <= maxBatchOps &&
		g.entry.count+e.count <= maxGroupEvents && g.bytes+t.bytes+len(g.entry.lines)+len(e.lines) <= maxGroupBytes &&
		(g.keys == nil || t.keys == nil || g.keys == t.keys) &&
		!slices.ContainsFunc(t.written, func(key string) bool { _, taken := g.touched[key]; return taken })
}

func (g *group) add(t *txn, e entry) {
	g.members++
	g.guards, g.ops, g.bytes = append(g.guards, t.guards...), append(g.ops, t.ops...), g.bytes+t.bytes
	g.keys = cmp.Or(g.keys, t.keys)
	g.entry = entry{uid: cmp.Or(g.entry.uid, e.uid), lines: append(g.entry.lines, e.lines...), count: g.entry.count + e.count}
	for _, key := range t.written {
		g.touched[key] = struct{}{}
	}
}

// drain commits one group at a time until none waits. If one is slow, as when
// it went to an etcd member that hangs, another drain takes over.
func (q *groupQueue) drain(ctx context.Context) {
	for g := q.next(); g != nil; g = q.next() {
		takeOver := time.AfterFunc(groupPatience, func() { q.drain(ctx) })
		g.err = g.commitWithEntry(ctx, g.entry)
		close(g.done)
		if !takeOver.Stop() {
			return
		}
	}
}

func (q *groupQueue) next() *group {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		q.waiting, q.draining = nil, false
		return nil
	}
	g := q.waiting[0]
	q.waiting = q.waiting[1:]
	return g
}
