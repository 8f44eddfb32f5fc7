package audit

import (
	"context"
	"iter"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// segmentChunk is small, as most walks over the oldest segments stop at the first.
const segmentChunk = 16

// prunedRecord marks where the retained log begins. Its MAC tells pruning from removal.
type prunedRecord struct {
	Through int64      `json:"through"`
	Offset  int64      `json:"offset"`
	Digest  []byte     `json:"digest,omitempty"`
	Kept    keptExtent `json:"kept,omitzero"`
	MAC     []byte     `json:"mac,omitempty"`
}

func prunedThrough(last segmentHeader, kept keptExtent) prunedRecord {
	return prunedRecord{Through: last.Last, Offset: last.Offset, Digest: last.Digest, Kept: kept}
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

func (e extent) bytes() int64 { return e.head.Offset - e.pruned.Offset + e.pruned.Kept.Bytes }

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

// Bytes returns the size of the retained segments and the kept changes.
func (l *Log) Bytes(ctx context.Context) (int64, error) {
	e, err := l.readExtent(ctx)
	return e.bytes(), trace.Wrap(err)
}

type segment struct {
	segmentHeader
	raw backend.Record
}

// segments yields the retained ones, oldest first, without the damaged ones.
func (l *Log) segments(ctx context.Context, e extent) iter.Seq2[segment, error] {
	return func(yield func(segment, error) bool) {
		for records, err := range l.backend.Chunks(ctx, segmentsAfter(e.pruned.Through), segmentChunk) {
			if err != nil {
				yield(segment{}, trace.Wrap(err))
				return
			}
			for _, raw := range records {
				header, ok := decodeHeader(raw)
				if ok && !yield(segment{segmentHeader: header, raw: raw}, nil) {
					return
				}
			}
		}
	}
}
