package backend

import (
	"context"
	"slices"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// ReadOption changes how a read is made. Without one, it goes through etcd's
// quorum and sees every write that has been committed.
type ReadOption = clientv3.OpOption

// AtRevision reads the past.
func AtRevision(revision int64) ReadOption { return clientv3.WithRev(revision) }

// Nearest asks one member, which may be behind. It suits a read that is acted on
// only through a write that is guarded on it.
func Nearest() ReadOption { return clientv3.WithSerializable() }

// KeysOnly leaves the values out.
func KeysOnly() ReadOption { return clientv3.WithKeysOnly() }

// Read is one part of [Backend.ReadTogether].
type Read = clientv3.Op

// ReadKey reads one key.
func (b *Backend) ReadKey(key string, opts ...ReadOption) Read {
	return clientv3.OpGet(b.Prefix+key, opts...)
}

// ReadSpan reads all of keys.
func (b *Backend) ReadSpan(keys Span, opts ...ReadOption) Read {
	return b.ReadKey(keys.Start, append(slices.Clip(opts), clientv3.WithRange(b.Prefix+keys.End))...)
}

// ReadFirst reads the first of keys.
func (b *Backend) ReadFirst(keys Span) Read { return b.ReadSpan(keys, clientv3.WithLimit(1)) }

// Get returns one record. A missing key is no error; see [Record.Exists].
func (b *Backend) Get(ctx context.Context, key string, opts ...ReadOption) (Record, error) {
	reply, err := b.do(ctx, b.ReadKey(key, opts...))
	if err != nil {
		return Record{}, trace.Wrap(err)
	}
	kvs := reply.Get().Kvs
	if len(kvs) == 0 {
		return Record{}, nil
	}
	return b.record(kvs[0]), nil
}

// GetMany returns a record for each of at most [MaxOps] keys, all at one revision.
func (b *Backend) GetMany(ctx context.Context, keys ...string) ([]Record, error) {
	reads := make([]Read, len(keys))
	for i, key := range keys {
		reads[i] = b.ReadKey(key)
	}
	found, _, err := b.ReadTogether(ctx, reads...)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	records := make([]Record, len(keys))
	for i := range found {
		records[i] = First(found[i])
	}
	return records, nil
}

// GetSpan returns all of keys from one call. For a span that may be large, use [Backend.Scan].
func (b *Backend) GetSpan(ctx context.Context, keys Span, opts ...ReadOption) ([]Record, error) {
	reply, err := b.do(ctx, b.ReadSpan(keys, opts...))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return b.records(reply.Get().Kvs), nil
}

// ReadTogether runs reads at one revision, and returns that too.
func (b *Backend) ReadTogether(ctx context.Context, reads ...Read) ([][]Record, int64, error) {
	reply, err := b.do(ctx, clientv3.OpTxn(nil, reads, nil))
	if err != nil {
		return nil, 0, trace.Wrap(err)
	}
	found := make([][]Record, len(reads))
	for i, response := range reply.Txn().Responses {
		found[i] = b.records(response.GetResponseRange().GetKvs())
	}
	return found, reply.Txn().Header.Revision, nil
}

// Count returns how many of keys exist, and the revision at which it counted.
func (b *Backend) Count(ctx context.Context, keys Span) (count, revision int64, err error) {
	reply, err := b.do(ctx, b.ReadSpan(keys, clientv3.WithCountOnly()))
	if err != nil {
		return 0, 0, trace.Wrap(err)
	}
	return reply.Get().Count, reply.Get().Header.Revision, nil
}

// CountEach returns how many keys exist in each of at most [MaxOps] spans.
func (b *Backend) CountEach(ctx context.Context, spans []Span) ([]int64, error) {
	reads := make([]Read, len(spans))
	for i, keys := range spans {
		reads[i] = b.ReadSpan(keys, clientv3.WithCountOnly())
	}
	reply, err := b.do(ctx, clientv3.OpTxn(nil, reads, nil))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	counts := make([]int64, len(spans))
	for i, response := range reply.Txn().Responses {
		counts[i] = response.GetResponseRange().GetCount()
	}
	return counts, nil
}

// Revision is etcd's present revision.
func (b *Backend) Revision(ctx context.Context) (int64, error) {
	_, revision, err := b.ReadTogether(ctx, b.ReadKey(layout.Format))
	return revision, trace.Wrap(err)
}
