package local

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"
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

// group is transactions that touch different keys.
type group struct {
	members []*txn
	entries []entry
	touched map[string]struct{}
	keys    *loadedKeys
	// The totals of the members and their entries.
	guards, ops, events, bytes int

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
	if errors.Is(g.err, ErrStale) && len(g.members) > 1 {
		return t.commitWithEntry(ctx, e) // The failed guard may have been another member's.
	}
	return g.err
}

func (s *Store) enqueue(ctx context.Context, t *txn, e entry) *group {
	q := &s.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 || !q.waiting[len(q.waiting)-1].admits(t, e) {
		q.waiting = append(q.waiting, &group{touched: map[string]struct{}{}, done: make(chan struct{})})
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
	return g.ops+len(t.ops) <= maxBatchOps && g.guards+len(t.guards) <= maxBatchOps &&
		g.events+e.count <= maxGroupEvents && g.bytes+t.bytes+len(e.lines) <= maxGroupBytes &&
		(g.keys == nil || t.keys == nil || g.keys == t.keys) &&
		!slices.ContainsFunc(t.written, func(key string) bool { _, taken := g.touched[key]; return taken })
}

func (g *group) add(t *txn, e entry) {
	g.members, g.entries, g.keys = append(g.members, t), append(g.entries, e), cmp.Or(g.keys, t.keys)
	g.guards += len(t.guards)
	g.ops += len(t.ops)
	g.events += e.count
	g.bytes += t.bytes + len(e.lines)
	for _, key := range t.written {
		g.touched[key] = struct{}{}
	}
}

// commit runs the members as one transaction. It joins them only now, when the
// size is known, as etcd's operations are large to copy.
func (g *group) commit(ctx context.Context) error {
	joined := txn{
		store: g.members[0].store, keys: g.keys,
		guards: make([]clientv3.Cmp, 0, g.guards), ops: make([]clientv3.Op, 0, g.ops+1), // One more for the entry.
	}
	uid, lines := "", make([][]byte, len(g.entries))
	for i, t := range g.members {
		joined.guards, joined.ops = append(joined.guards, t.guards...), append(joined.ops, t.ops...)
		uid, lines[i] = cmp.Or(uid, g.entries[i].uid), g.entries[i].lines
	}
	return joined.commitWithEntry(ctx, entry{uid: uid, lines: slices.Concat(lines...), count: g.events})
}

// drain commits one group at a time until none waits. If one is slow, as when
// it went to an etcd member that hangs, another drain takes over.
func (q *groupQueue) drain(ctx context.Context) {
	for g := q.next(); g != nil; g = q.next() {
		takeOver := time.AfterFunc(groupPatience, func() { q.drain(ctx) })
		g.err = g.commit(ctx)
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
