package backend

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/gravitational/trace"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// Era is a time in which etcd has only moved forward. It ends when etcd is
// restored from a snapshot, which voids all that a server remembers of it:
// revisions, watches, its lease and its place in the audit log.
type Era struct {
	ctx context.Context
	end context.CancelCauseFunc
	// revision is the highest that a reply has shown, and cluster the ID in the first.
	revision atomic.Int64
	cluster  atomic.Uint64
}

func newEra() *Era {
	era := &Era{}
	era.ctx, era.end = context.WithCancelCause(context.Background())
	return era
}

// Done is closed when the era has ended.
func (e *Era) Done() <-chan struct{} { return e.ctx.Done() }

// Evidence is nil while the era lasts, and then says what showed that it is over.
func (e *Era) Evidence() error { return context.Cause(e.ctx) }

// Cluster is the ID of the etcd cluster, or 0 before its first reply.
func (e *Era) Cluster() uint64 { return e.cluster.Load() }

// Limit returns a context that ends with the era too.
func (e *Era) Limit(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(e.ctx, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// Era returns the present one.
func (b *Backend) Era() *Era { return b.era.Load() }

// EndEra begins the next, unless that has happened.
func (b *Backend) EndEra(era *Era, evidence error) {
	if b.era.CompareAndSwap(era, newEra()) {
		era.end(evidence)
	}
}

// do makes one call, and ends the era if the reply shows that etcd has gone back.
func (b *Backend) do(ctx context.Context, op clientv3.Op) (clientv3.OpResponse, error) {
	era := b.Era()
	known := era.revision.Load()
	reply, err := call(ctx, b.Client, op)
	if err != nil {
		return reply, trace.Wrap(err)
	}

	header := headerOf(reply)
	era.cluster.CompareAndSwap(0, header.GetClusterId())
	mayLag := op.IsSerializable()
	switch {
	case header.GetRevision() < known && !mayLag:
		b.EndEra(era, fmt.Errorf("etcd went back from revision %d to %d", known, header.GetRevision()))
	case header.GetClusterId() != era.cluster.Load():
		b.EndEra(era, errors.New("etcd's cluster ID changed"))
	default:
		Raise(&era.revision, header.GetRevision())
	}
	return reply, nil
}

func headerOf(reply clientv3.OpResponse) *etcdserverpb.ResponseHeader {
	if txn := reply.Txn(); txn != nil {
		return txn.Header
	}
	return reply.Get().Header
}

// Raise sets value, unless it is higher already.
func Raise(value *atomic.Int64, to int64) {
	for {
		old := value.Load()
		if old >= to || value.CompareAndSwap(old, to) {
			return
		}
	}
}
