package backend

import (
	"context"
	"slices"
	"sync"

	"github.com/gravitational/trace"
)

const (
	// splitStride is how many records lie between two splits.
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
func (s *splits) narrow(keys Span, n int) Span {
	s.mu.Lock()
	defer s.mu.Unlock()
	first, _ := slices.BinarySearch(s.keys, keys.Start)
	// One spare stride is for the rounding, and one for records that were deleted.
	last := first + n/splitStride + 2
	if last < len(s.keys) {
		keys.End = min(keys.End, s.keys[last])
	}
	return keys
}

// replace sets the splits that lie within keys.
func (s *splits) replace(keys Span, with []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.keys) > maxSplits {
		s.keys = nil
	}
	from, _ := slices.BinarySearch(s.keys, keys.Start)
	to, _ := slices.BinarySearch(s.keys, keys.End)
	s.keys = slices.Replace(s.keys, from, to, with...)
}

// tooWide reports whether etcd walked far more records than a read wanted.
func tooWide(walked int64, wanted int) bool { return walked > int64(2*wanted+8*splitStride) }

func (b *Backend) learnSplits(ctx context.Context, keys Span) error {
	reply, err := b.do(ctx, b.ReadSpan(keys, KeysOnly(), Nearest()))
	if err != nil {
		return trace.Wrap(err)
	}
	kvs := reply.Get().Kvs
	var learned []string
	for i := splitStride; i < len(kvs); i += splitStride {
		learned = append(learned, b.record(kvs[i]).Key)
	}
	b.splits.replace(keys, learned)
	return nil
}
