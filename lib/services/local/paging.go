package local

import (
	"context"
	"encoding/base64"
	"iter"
	"slices"
	"sync"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
	// scanChunk is how many records a walk of a whole span reads at a time.
	scanChunk = 1000

	splitStride = 64
	maxSplits   = 1 << 16
)

// splits remembers every splitStride-th key of the large spans that were read.
//
// etcd walks a whole range even when a limit cuts the reply short, so a page
// would cost more the more records follow it. Splits let a read end its range
// soon after the records that it wants. They only choose where ranges end:
// stale ones cost time and never change a result.
type splits struct {
	mu   sync.Mutex
	keys []string
}

// narrow ends keys at a split that probably leaves n records in it.
func (p *splits) narrow(keys span, n int) span {
	p.mu.Lock()
	defer p.mu.Unlock()
	i, _ := slices.BinarySearch(p.keys, keys.start)
	if i += n/splitStride + 2; i < len(p.keys) {
		keys.end = min(keys.end, p.keys[i])
	}
	return keys
}

// replace sets the splits that lie within keys.
func (p *splits) replace(keys span, with []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.keys) > maxSplits {
		p.keys = nil
	}
	from, _ := slices.BinarySearch(p.keys, keys.start)
	to, _ := slices.BinarySearch(p.keys, keys.end)
	p.keys = slices.Replace(p.keys, from, to, with...)
}

func (s *Store) learnSplits(ctx context.Context, keys span) error {
	reply, err := s.do(ctx, s.opRange(keys, clientv3.WithKeysOnly(), clientv3.WithSerializable()))
	if err != nil {
		return trace.Wrap(err)
	}
	var learned []string
	for i, kvs := splitStride, reply.Get().Kvs; i < len(kvs); i += splitStride {
		learned = append(learned, s.rel(kvs[i], ""))
	}
	s.splits.replace(keys, learned)
	return nil
}

// chunks yields the records of keys in order, at most size at a time.
func (s *Store) chunks(ctx context.Context, keys span, size int, opts ...clientv3.OpOption) iter.Seq2[[]keyValue, error] {
	return func(yield func([]keyValue, error) bool) {
		for keys.start < keys.end {
			part := s.splits.narrow(keys, size)
			reply, err := s.do(ctx, s.opRange(part, append(slices.Clip(opts), clientv3.WithLimit(int64(size)))...))
			if err == nil && reply.Get().Count > int64(2*size+8*splitStride) {
				err = s.learnSplits(ctx, part)
			}
			if err != nil {
				yield(nil, trace.Wrap(err))
				return
			}
			kvs := reply.Get().Kvs
			if keys.start = part.end; reply.Get().More {
				keys.start = s.rel(kvs[len(kvs)-1], "") + "\x00"
			}
			if len(kvs) == 0 {
				s.splits.replace(part, nil)
			} else if !yield(kvs, nil) {
				return
			}
		}
	}
}

// scan calls visit for each record of keys, in order.
func (s *Store) scan(ctx context.Context, keys span, visit func(keyValue) error, opts ...clientv3.OpOption) error {
	for kvs, err := range s.chunks(ctx, keys, scanChunk, opts...) {
		if err != nil {
			return trace.Wrap(err)
		}
		for _, kv := range kvs {
			if err := visit(kv); err != nil {
				return trace.Wrap(err)
			}
		}
	}
	return nil
}

func pageSize(page types.Page) int {
	if page.Size <= 0 {
		return defaultPageSize
	}
	return min(page.Size, maxPageSize)
}

var errBadToken = types.BadField("page_token", "is not one that this list returned")

// listPage reads one page of the records under dir. convert turns a chunk into
// one element for each record, with nil for those that a filter leaves out.
func listPage[T any](ctx context.Context, s *Store, dir string, page types.Page, filtered bool, convert func([]keyValue) ([]*T, error)) ([]T, string, error) {
	last, err := base64.RawURLEncoding.DecodeString(page.Token)
	if err != nil {
		return nil, "", errBadToken
	}
	size := pageSize(page)
	chunk := size + 1
	if filtered {
		chunk = scanChunk
	}
	var items []T
	for kvs, err := range s.chunks(ctx, within(dir).after(dir+string(last)), chunk) {
		if err != nil {
			return nil, "", trace.Wrap(err)
		}
		converted, err := convert(kvs)
		if err != nil {
			return nil, "", trace.Wrap(err)
		}
		for i, item := range converted {
			if item == nil {
				continue
			}
			if len(items) == size {
				return items, base64.RawURLEncoding.EncodeToString(last), nil
			}
			items, last = append(items, *item), kvs[i].Key[len(s.Prefix)+len(dir):]
		}
	}
	return items, "", nil
}

// each adapts a conversion of one record for [listPage].
func each[T any](convert func(keyValue) T) func([]keyValue) ([]*T, error) {
	return func(kvs []keyValue) ([]*T, error) {
		items := make([]*T, len(kvs))
		for i, kv := range kvs {
			items[i] = new(convert(kv))
		}
		return items, nil
	}
}
