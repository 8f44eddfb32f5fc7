package local

import (
	"context"

	"github.com/gravitational/trace"
)

// batcher writes any number of operations in transactions that fit etcd's limits.
type batcher struct {
	begin func() *txn
	// flushed, if set, is called after each commit.
	flushed func()

	open *txn
}

// next returns the transaction in which to put one operation of size bytes.
func (b *batcher) next(ctx context.Context, size int) (*txn, error) {
	if b.open != nil && (len(b.open.ops) >= maxBatchOps || b.open.bytes+size > maxBatchBytes) {
		if err := b.flush(ctx); err != nil {
			return nil, trace.Wrap(err)
		}
	}
	if b.open == nil {
		b.open = b.begin()
	}
	return b.open, nil
}

func (b *batcher) flush(ctx context.Context) error {
	t := b.open
	if b.open = nil; t == nil {
		return nil
	}
	if err := t.commit(ctx, Trail{}); err != nil {
		return trace.Wrap(err)
	}
	if b.flushed != nil {
		b.flushed()
	}
	return nil
}
