package backend

import (
	"context"
	"iter"
	"slices"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// scanChunk is how many records a walk of a whole span reads at a time.
const scanChunk = 1000

// Scan calls visit for each record of keys, in order.
func (b *Backend) Scan(ctx context.Context, keys Span, visit func(Record) error, opts ...ReadOption) error {
	for records, err := range b.Chunks(ctx, keys, scanChunk, opts...) {
		if err != nil {
			return trace.Wrap(err)
		}
		for _, record := range records {
			if err := visit(record); err != nil {
				return trace.Wrap(err)
			}
		}
	}
	return nil
}

// Chunks yields the records of keys in order, between one and size at a time.
// An error is the last thing it yields.
func (b *Backend) Chunks(
	ctx context.Context, keys Span, size int, opts ...ReadOption,
) iter.Seq2[[]Record, error] {
	opts = append(slices.Clip(opts), clientv3.WithLimit(int64(size)))
	return func(yield func([]Record, error) bool) {
		for rest := keys; rest.Start < rest.End; {
			records, next, err := b.readChunk(ctx, rest, size, opts)
			if err != nil {
				yield(nil, trace.Wrap(err))
				return
			}
			if len(records) > 0 && !yield(records, nil) {
				return
			}
			rest.Start = next
		}
	}
}

// readChunk reads from the start of keys, and returns where to go on. It keeps
// the splits in step with what it finds.
func (b *Backend) readChunk(
	ctx context.Context, keys Span, size int, opts []ReadOption,
) (records []Record, next string, err error) {
	part := b.splits.narrow(keys, size)
	response, err := b.do(ctx, b.ReadSpan(part, opts...))
	if err != nil {
		return nil, "", trace.Wrap(err)
	}
	reply := response.Get()
	if reply.Count == 0 {
		b.splits.replace(part, nil)
	} else if tooWide(reply.Count, size) {
		if err := b.learnSplits(ctx, part); err != nil {
			return nil, "", trace.Wrap(err)
		}
	}

	records = b.records(reply.Kvs)
	if reply.More {
		return records, keyAfter(records[len(records)-1].Key), nil
	}
	return records, part.End, nil
}
