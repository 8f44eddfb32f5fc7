package audit

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	sealInterval = 5 * time.Second
	// floorStep is how far the floor may trail before it is worth a write.
	floorStep = 256
)

// KeepSealing seals pending events every few seconds, and sooner under load,
// until ctx ends. Every server does; a guard on the head makes that safe.
func (l *Log) KeepSealing(ctx context.Context) {
	ticker := l.backend.Clock.NewTicker(sealInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.Chan():
		case <-l.sealNow:
		}
		err := l.Seal(ctx)
		if err != nil && ctx.Err() == nil && !errors.Is(err, backend.ErrFull) {
			l.backend.Log.WithError(err).Warn("Cannot seal the audit log.")
		}
	}
}

// Seal moves the events that are pending now into segments. If another server
// is doing so, it leaves the rest to that one.
func (l *Log) Seal(ctx context.Context) error {
	l.backlog.Store(0)
	t, err := l.readTail(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	h := t.head
	for rest := t.pending; len(rest) > 0; {
		entries := firstSegment(rest)
		h, err = l.sealSegment(ctx, h, entries)
		if errors.Is(err, services.ErrStale) {
			return nil
		}
		if err != nil {
			return trace.Wrap(err)
		}
		rest = rest[len(entries):]
		backend.Raise(&t.memory.hint, h.Last)
	}
	return trace.Wrap(l.raiseFloor(ctx, t.memory, t.head.Last))
}

// firstSegment returns as many of pending as fit one segment, and at least one.
func firstSegment(pending []pendingRun) []pendingRun {
	size := 0
	for i, entry := range pending {
		size += len(entry.lines)
		events := entry.last - pending[0].first + 1
		fits := i < backend.MaxOps && events <= maxSegmentEvents && size <= maxSegmentBytes
		if i > 0 && !fits {
			return pending[:i]
		}
	}
	return pending
}

// sealSegment makes entries the segment after previous, and returns the new head.
func (l *Log) sealSegment(ctx context.Context, previous head, entries []pendingRun) (head, error) {
	t := l.backend.Begin()
	t.IfValue(layout.AuditHead, backend.Encode(previous))
	t.IfNone(segmentsAfter(previous.Last))
	parts := make([][]byte, len(entries))
	for i, entry := range entries {
		parts[i] = entry.lines
		t.Delete(entry.key)
	}

	lines := slices.Concat(parts...)
	header := segmentHeader{
		First:    previous.Last + 1,
		Last:     entries[len(entries)-1].last,
		Sealed:   l.backend.Clock.Now().UTC(),
		Offset:   previous.Offset + int64(len(lines)) + segmentOverhead,
		Previous: previous.Digest,
	}
	header.Digest = l.segmentDigest(header, lines)
	next := head{Last: header.Last, Digest: header.Digest, Offset: header.Offset}
	t.Put(segmentKey(header.Last), backend.Encode(header)+"\n"+string(lines))
	t.Put(layout.AuditHead, backend.Encode(next))
	return next, trace.Wrap(t.Commit(ctx, backend.Trail{}))
}

// raiseFloor moves the floor to a hint that busy writers have left behind, if no
// entry lies under it.
func (l *Log) raiseFloor(ctx context.Context, m *memory, to int64) error {
	from := m.floor.Load()
	if to-from < floorStep {
		return nil
	}
	t := l.backend.Begin()
	t.IfValue(layout.AuditFloor, encodeFloor(from))
	t.IfNone(backend.Span{Start: pendingAt(from), End: pendingAt(to)})
	t.Put(layout.AuditFloor, encodeFloor(to))
	err := t.Commit(ctx, backend.Trail{})
	if errors.Is(err, services.ErrStale) {
		return nil
	}
	if err != nil {
		return trace.Wrap(err)
	}
	backend.Raise(&m.floor, to)
	return nil
}
