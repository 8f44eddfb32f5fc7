package audit

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	// pruneSlack keeps pruning, which is itself an event, to about once an hour.
	pruneSlack = time.Hour
	// headerChunk is small, as most walks over the oldest segments stop at the first.
	headerChunk = 16
)

// prunedRecord marks where the retained log begins. Its MAC tells pruning from removal.
type prunedRecord struct {
	Through int64  `json:"through"`
	Offset  int64  `json:"offset"`
	Digest  []byte `json:"digest,omitempty"`
	MAC     []byte `json:"mac,omitempty"`
}

func (l *Log) prunedMAC(record prunedRecord) []byte {
	record.MAC = nil
	return l.mac(layout.AuditPruned, []byte(backend.Encode(record)))
}

func (l *Log) readPruned(
	ctx context.Context, opts ...backend.ReadOption,
) (pruned prunedRecord, exists bool, err error) {
	record, err := l.backend.Get(ctx, layout.AuditPruned, opts...)
	pruned, _ = backend.Decode[prunedRecord](record)
	return pruned, record.Exists(), trace.Wrap(err)
}

// extent is where the retained segments begin and end.
type extent struct {
	pruned         prunedRecord
	prunedRevision int64
	head           head
}

func (e extent) bytes() int64 { return e.head.Offset - e.pruned.Offset }

func (l *Log) readExtent(ctx context.Context) (extent, error) {
	found, err := l.backend.GetMany(ctx, layout.AuditPruned, layout.AuditHead)
	if err != nil {
		return extent{}, trace.Wrap(err)
	}
	e := extent{prunedRevision: found[0].Modified}
	e.pruned, _ = backend.Decode[prunedRecord](found[0])
	e.head, _ = backend.Decode[head](found[1])
	return e, nil
}

// Bytes returns the size of the retained segments.
func (l *Log) Bytes(ctx context.Context) (int64, error) {
	e, err := l.readExtent(ctx)
	return e.bytes(), trace.Wrap(err)
}

// headers yields those of the retained segments, oldest first, without the damaged ones.
func (l *Log) headers(ctx context.Context, e extent) iter.Seq2[segmentHeader, error] {
	return func(yield func(segmentHeader, error) bool) {
		for segments, err := range l.backend.Chunks(ctx, segmentsAfter(e.pruned.Through), headerChunk) {
			if err != nil {
				yield(segmentHeader{}, trace.Wrap(err))
				return
			}
			for _, segment := range segments {
				header, ok := decodeHeader(segment)
				if ok && !yield(header, nil) {
					return
				}
			}
		}
	}
}

// Prune deletes the segments that are older than maxAge. If the log is above
// maxBytes it deletes the oldest down to nine tenths of that.
func (l *Log) Prune(ctx context.Context, maxAge time.Duration, maxBytes int64) error {
	e, err := l.readExtent(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	keepSince := l.backend.Clock.Now().Add(-maxAge)
	keepFromOffset := int64(0)
	reason := "by age"
	due := e.bytes() > maxBytes
	if due {
		keepFromOffset = e.head.Offset - maxBytes/10*9
		reason = "by size"
	}

	var last segmentHeader
	start := e.pruned.Offset
	for header, err := range l.headers(ctx, e) {
		if err != nil {
			return trace.Wrap(err)
		}
		if header.Sealed.Before(keepSince.Add(-pruneSlack)) {
			due = true
		}
		expendable := start < keepFromOffset || header.Sealed.Before(keepSince)
		if !due || !expendable {
			break
		}
		last = header
		start = header.Offset
	}
	if last.Last == 0 {
		return nil
	}
	return trace.Wrap(l.pruneThrough(ctx, e, last, reason, ""))
}

// pruneThrough deletes the segments up to last, and records that.
func (l *Log) pruneThrough(ctx context.Context, e extent, last segmentHeader, reason, requestID string) error {
	record := prunedRecord{Through: last.Last, Offset: last.Offset, Digest: last.Digest}
	record.MAC = l.prunedMAC(record)
	event := events.Stamp(types.Event{
		Type:    events.AuditPrune,
		User:    SystemUser,
		Success: true,
		Message: fmt.Sprintf("events %d to %d, %s", e.pruned.Through+1, last.Last, reason),
	}, l.backend.Clock.Now())

	t := l.backend.Begin()
	t.IfUnchanged(layout.AuditPruned, e.prunedRevision)
	t.DeleteAll(segmentsThrough(last.Last))
	t.Put(layout.AuditPruned, backend.Encode(record))
	err := t.Commit(ctx, backend.Trail{RequestID: requestID, Events: []types.Event{event}})
	if errors.Is(err, services.ErrStale) || errors.Is(err, services.ErrRepeated) {
		return nil // Another server has pruned.
	}
	return trace.Wrap(err)
}
