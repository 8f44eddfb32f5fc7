package audit

import (
	"context"
	"sync/atomic"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// memory is what a server knows of the log in one era of etcd.
type memory struct {
	era *backend.Era
	// These only grow, and an old value is safe.
	hint, floor atomic.Int64
	bookmark    atomic.Pointer[bookmark]
	feed        feed
	mentions    mentions
}

// memory is empty at the start of each era.
func (l *Log) memory() *memory {
	for {
		old := l.remembered.Load()
		era := l.backend.Era()
		if old != nil && old.era == era {
			return old
		}
		l.remembered.CompareAndSwap(old, &memory{era: era})
	}
}

func (l *Log) refreshPosition(ctx context.Context) error {
	m := l.memory()
	found, err := l.backend.GetMany(ctx, layout.AuditHead, layout.AuditFloor)
	if err != nil {
		return trace.Wrap(err)
	}
	h, _ := backend.Decode[head](found[0])
	m.notePosition(h, found[1])
	return nil
}

func (m *memory) notePosition(h head, floorRecord backend.Record) {
	floor := decodeFloor(floorRecord)
	backend.Raise(&m.hint, max(h.Last, floor))
	backend.Raise(&m.floor, floor)
}
