package backend

import (
	"context"
	"errors"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

// MoveElection ends the leader's term, and leaves servers of format 1 waiting
// for a key that never becomes free. It does nothing if it has been done.
func (b *Backend) MoveElection(ctx context.Context) error {
	for {
		reply, err := b.do(ctx, b.ReadKey(layout.Leader))
		if err != nil {
			return trace.Wrap(err)
		}
		if held := reply.Get().Kvs; len(held) > 0 {
			if string(held[0].Value) == layout.Moved {
				return nil
			}
			err = b.depose(ctx, held[0].ModRevision, clientv3.LeaseID(held[0].Lease))
		}
		if err == nil {
			t := b.Begin()
			t.IfAbsent(layout.Leader) // A candidate may be faster, and is then deposed in turn.
			t.Put(layout.Leader, layout.Moved)
			err = t.Commit(ctx, Trail{})
		}
		if !errors.Is(err, services.ErrStale) {
			return trace.Wrap(err)
		}
	}
}

// depose deletes the leader's key, as overwriting it would not end the term. The
// new key is put on the leader's lease, so it becomes free once the leader has
// stopped its plugins, or has run out of time for that.
func (b *Backend) depose(ctx context.Context, modified int64, lease clientv3.LeaseID) error {
	t := b.Begin()
	t.IfUnchanged(layout.Leader, modified)
	t.Delete(layout.Leader)
	if lease != clientv3.NoLease {
		t.add(clientv3.OpPut(t.absolute(layout.MovedLeader), "", clientv3.WithLease(lease)))
	}
	return trace.Wrap(t.Commit(ctx, Trail{}))
}

// electionKey returns where the election is held, and whether someone has won it.
func (b *Backend) electionKey(ctx context.Context) (key string, taken bool, err error) {
	found, err := b.GetMany(ctx, layout.Leader, layout.MovedLeader)
	if err != nil {
		return "", false, trace.Wrap(err)
	}
	first, moved := found[0], found[1]
	if string(first.Value) == layout.Moved {
		return layout.MovedLeader, moved.Exists(), nil
	}
	return layout.Leader, first.Exists() || moved.Exists(), nil
}
