package local

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
)

// pruneSlack keeps pruning, which is itself an event, to about once an hour.
const pruneSlack = time.Hour

// prunedRecord marks where the retained log begins. Its MAC tells pruning from removal.
type prunedRecord struct {
	Through int64  `json:"through"`
	Offset  int64  `json:"offset"`
	Digest  []byte `json:"digest,omitempty"`
	MAC     []byte `json:"mac,omitempty"`
}

func (s *Store) prunedMAC(record prunedRecord) []byte {
	record.MAC = nil
	return s.audit.mac(auditPrunedKey, []byte(encode(record)))
}

func (s *Store) readPruned(ctx context.Context, opts ...clientv3.OpOption) (prunedRecord, int64, error) {
	kv, err := s.get(ctx, auditPrunedKey, opts...)
	record, _ := decode[prunedRecord](kv)
	return record, kv.GetModRevision(), trace.Wrap(err)
}

// auditExtent is the size of the retained segments, and where they begin and end.
type auditExtent struct {
	pruned         prunedRecord
	prunedRevision int64
	head           auditHead
}

func (e auditExtent) bytes() int64 { return e.head.Offset - e.pruned.Offset }

func (s *Store) readExtent(ctx context.Context) (auditExtent, error) {
	found, _, err := s.getAll(ctx, s.opGet(auditPrunedKey), s.opGet(auditHeadKey))
	if err != nil {
		return auditExtent{}, trace.Wrap(err)
	}
	extent := auditExtent{prunedRevision: first(found[0]).GetModRevision()}
	extent.pruned, _ = decode[prunedRecord](first(found[0]))
	extent.head, _ = decode[auditHead](first(found[1]))
	return extent, nil
}

// lastToPrune returns the last of the oldest segments for which expendable
// holds. Its Last is 0 if there is none.
func (s *Store) lastToPrune(ctx context.Context, extent auditExtent, expendable func(segmentHeader) bool) (last segmentHeader, err error) {
	retained := within(segmentsDir).after(segmentsDir + ordinal(extent.pruned.Through))
	for kvs, err := range s.chunks(ctx, retained, 16) {
		if err != nil {
			return last, trace.Wrap(err)
		}
		for _, kv := range kvs {
			header, _, ok := splitSegment(kv)
			if !ok {
				continue
			}
			if !expendable(header) {
				return last, nil
			}
			last = header
		}
	}
	return last, nil
}

func segmentsThrough(sequence int64) span {
	return span{segmentsDir, segmentsDir + ordinal(sequence+1)}
}

func (s *Store) pruneThrough(ctx context.Context, extent auditExtent, last segmentHeader, reason, requestID string) error {
	record := prunedRecord{Through: last.Last, Offset: last.Offset, Digest: last.Digest}
	record.MAC = s.prunedMAC(record)
	t := s.begin()
	t.ifUnchanged(auditPrunedKey, extent.prunedRevision)
	t.deleteAll(segmentsThrough(last.Last))
	t.put(auditPrunedKey, encode(record))
	err := t.commit(ctx, Trail{RequestID: requestID, Events: []types.Event{events.Stamp(types.Event{
		Type: events.AuditPrune, User: SystemUser, Success: true,
		Message: fmt.Sprintf("events %d to %d, %s", extent.pruned.Through+1, last.Last, reason),
	}, s.Clock.Now())}})
	if errors.Is(err, ErrStale) {
		return nil // Another server has pruned.
	}
	return trace.Wrap(err)
}

// PruneEvents deletes the segments that are older than maxAge. If the log is
// above maxBytes it deletes the oldest down to nine tenths of that.
func (s *Store) PruneEvents(ctx context.Context, maxAge time.Duration, maxBytes int64) error {
	extent, err := s.readExtent(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	oldest := s.Clock.Now().Add(-maxAge)
	reason, due := "by age", extent.bytes() > maxBytes
	keepFrom, start := int64(0), extent.pruned.Offset
	if due {
		reason, keepFrom = "by size", extent.head.Offset-maxBytes/10*9
	}
	last, err := s.lastToPrune(ctx, extent, func(header segmentHeader) bool {
		due = due || header.Sealed.Before(oldest.Add(-pruneSlack))
		tooLarge := start < keepFrom
		start = header.Offset
		return due && (tooLarge || header.Sealed.Before(oldest))
	})
	if err != nil || last.Last == 0 {
		return trace.Wrap(err)
	}
	return trace.Wrap(s.pruneThrough(ctx, extent, last, reason, ""))
}
