package backend

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	// maxGroupEvents keeps a group's entry within a segment of the audit log.
	maxGroupEvents = 128
	maxGroupBytes  = 192 << 10
	// groupPatience is how long a slow group holds up the next, in real time.
	groupPatience = 50 * time.Millisecond
)

// groupQueue joins the transactions that arrive while an earlier one is in
// flight into one. They then share a round of consensus, an audit entry and the
// guards on the keyring and the journal. Each caller still waits for its own commit.
type groupQueue struct {
	mu       sync.Mutex
	waiting  []*group
	draining bool
}

// group is transactions that touch different keys.
type group struct {
	members []member
	touched map[string]bool
	keys    *loadedKeys
	// warrants has each once, however many members share it.
	warrants []Warrant
	// These are the totals of the members.
	guards, ops, events, bytes int

	done chan struct{}
	err  error
}

type member struct {
	txn   *Txn
	entry Entry
}

func (m member) bytes() int { return m.txn.bytes + len(m.entry.Lines) }

// joinGroup queues the transaction, and waits until its group is committed.
func (t *Txn) joinGroup(ctx context.Context, entry Entry) error {
	if ctx.Err() != nil {
		return trace.Wrap(ctx.Err())
	}
	g := t.backend.queue.add(ctx, member{txn: t, entry: entry})
	select {
	case <-g.done:
	case <-ctx.Done():
		return trace.Wrap(ctx.Err())
	}
	if errors.Is(g.err, services.ErrStale) && len(g.members) > 1 {
		// The failed guard may have been another member's.
		return t.commitAlone(ctx, entry)
	}
	return g.err
}

// add puts m in the last group or in a new one, and sees to it that the queue is drained.
func (q *groupQueue) add(ctx context.Context, m member) *group {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 || !q.last().admits(m) {
		q.waiting = append(q.waiting, &group{touched: map[string]bool{}, done: make(chan struct{})})
	}
	g := q.last()
	g.add(m)
	if !q.draining {
		q.draining = true
		go q.drain(context.WithoutCancel(ctx))
	}
	return g
}

func (q *groupQueue) last() *group { return q.waiting[len(q.waiting)-1] }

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

// next takes the first group. If there is none, it ends the draining.
func (q *groupQueue) next() *group {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		q.waiting = nil
		q.draining = false
		return nil
	}
	g := q.waiting[0]
	q.waiting = q.waiting[1:]
	return g
}

func (g *group) admits(m member) bool {
	fits := g.ops+len(m.txn.ops) <= MaxOps &&
		g.guards+len(g.warrants)+len(m.txn.guards)+len(m.txn.warrants) <= MaxOps &&
		g.events+m.entry.Count <= maxGroupEvents &&
		g.bytes+m.bytes() <= maxGroupBytes
	sameKeyring := g.keys == nil || m.txn.keys == nil || g.keys == m.txn.keys
	collides := slices.ContainsFunc(m.txn.written, func(key string) bool { return g.touched[key] })
	return fits && sameKeyring && !collides
}

func (g *group) add(m member) {
	g.members = append(g.members, m)
	g.keys = cmp.Or(g.keys, m.txn.keys)
	g.guards += len(m.txn.guards)
	g.ops += len(m.txn.ops)
	g.events += m.entry.Count
	g.bytes += m.bytes()
	for _, key := range m.txn.written {
		g.touched[key] = true
	}
	for _, warrant := range m.txn.warrants {
		if !slices.Contains(g.warrants, warrant) {
			g.warrants = append(g.warrants, warrant)
		}
	}
}

// commit runs the members as one transaction. It joins them only now, when the
// size is known, as etcd's operations are large to copy.
func (g *group) commit(ctx context.Context) error {
	joined := Txn{
		backend:  g.members[0].txn.backend,
		keys:     g.keys,
		warrants: g.warrants,
		guards:   make([]clientv3.Cmp, 0, g.guards),
		ops:      make([]clientv3.Op, 0, g.ops+1), // One more for the entry.
	}
	entry := Entry{Count: g.events}
	lines := make([][]byte, len(g.members))
	for i, m := range g.members {
		joined.guards = append(joined.guards, m.txn.guards...)
		joined.ops = append(joined.ops, m.txn.ops...)
		entry.UID = cmp.Or(entry.UID, m.entry.UID)
		lines[i] = m.entry.Lines
	}
	entry.Lines = slices.Concat(lines...)
	return joined.commitAlone(ctx, entry)
}
