package backend

import (
	"context"

	"github.com/gravitational/trace"
)

// Batch makes any number of writes, in transactions that fit etcd's limits.
type Batch struct {
	// Begin starts each transaction, with the guards that it needs.
	Begin func() *Txn
	// Committed, if set, is called after each commit.
	Committed func()

	open *Txn
}

// Put adds a write. It may commit the earlier ones first.
func (b *Batch) Put(ctx context.Context, key, value string) error {
	if err := b.makeRoom(ctx, len(key)+len(value)); err != nil {
		return trace.Wrap(err)
	}
	b.open.Put(key, value)
	return nil
}

// Delete adds a deletion. It may commit the earlier writes first.
func (b *Batch) Delete(ctx context.Context, key string) error {
	if err := b.makeRoom(ctx, len(key)); err != nil {
		return trace.Wrap(err)
	}
	b.open.Delete(key)
	return nil
}

// makeRoom leaves a transaction open that can take one operation of size bytes.
func (b *Batch) makeRoom(ctx context.Context, size int) error {
	full := b.open != nil && (len(b.open.ops) >= MaxOps || b.open.bytes+size > maxTxnBytes)
	if full {
		if err := b.Flush(ctx); err != nil {
			return trace.Wrap(err)
		}
	}
	if b.open == nil {
		b.open = b.Begin()
	}
	return nil
}

// Flush commits what has been added.
func (b *Batch) Flush(ctx context.Context) error {
	t := b.open
	if t == nil {
		return nil
	}
	b.open = nil
	if err := t.Commit(ctx, Trail{}); err != nil {
		return trace.Wrap(err)
	}
	if b.Committed != nil {
		b.Committed()
	}
	return nil
}
