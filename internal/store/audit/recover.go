package audit

import (
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

// GiveUpOlderHalf deletes the older half of the sealed log, with the changes that
// were kept from before it, and reclaims the room. It makes no put until there is
// room again, and does all this at most once for one requestID.
func (l *Log) GiveUpOlderHalf(ctx context.Context, reclamation *backend.Reclamation, requestID string) error {
	e, err := l.readExtent(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	oldest, err := l.oldestHeader(ctx, e)
	if err != nil {
		return trace.Wrap(err)
	}
	start := e.pruned.Offset
	// An earlier recovery may have been cut short, or have freed too little to record its pruning.
	hasUnrecordedGap := oldest.First > e.pruned.Through+1
	if hasUnrecordedGap {
		err := l.pruneForRoom(ctx, reclamation, e, oldest, requestID)
		if !errors.Is(err, backend.ErrFull) {
			return trace.Wrap(err)
		}
		start = oldest.Offset
	}

	middle := start + (e.head.Offset-start)/2
	var last segmentHeader
	for s, err := range l.segments(ctx, e) {
		if err != nil {
			return trace.Wrap(err)
		}
		if s.Offset > middle {
			break
		}
		last = s.segmentHeader
	}
	return trace.Wrap(l.pruneForRoom(ctx, reclamation, e, last, requestID))
}

// oldestHeader is the zero header if there is no segment.
func (l *Log) oldestHeader(ctx context.Context, e extent) (segmentHeader, error) {
	for s, err := range l.segments(ctx, e) {
		return s.segmentHeader, trace.Wrap(err)
	}
	return segmentHeader{}, nil
}

// pruneForRoom deletes first and records afterwards, as a full store takes no
// put. last stays until then: its header is what a later recovery needs to
// write the record, if this one cannot.
func (l *Log) pruneForRoom(
	ctx context.Context, reclamation *backend.Reclamation, e extent, last segmentHeader, requestID string,
) error {
	t := l.backend.Begin()
	if requestID != "" {
		t.IfNoReceipt(requestID)
	}
	t.DeleteAll(segmentsThrough(last.Last - 1))
	if last.Last > 0 {
		t.DeleteAll(backend.Within(layout.AuditKept))
		t.Delete(layout.AuditPruning)
	}
	err := t.Commit(ctx, backend.Trail{})
	repeated := errors.Is(err, services.ErrStale)
	if err != nil && !repeated {
		return trace.Wrap(err)
	}
	if err := reclamation.Run(ctx); err != nil {
		return trace.Wrap(err)
	}
	if repeated || last.Last == 0 {
		return nil
	}

	next := prunedThrough(last, keptExtent{After: last.Last})
	ctx = backend.WithoutWarrants(ctx)
	err = l.commitPruning(ctx, l.backend.Begin(), e, next, "to free room in the store", requestID)
	if errors.Is(err, services.ErrStale) || errors.Is(err, services.ErrRepeated) {
		return nil // Another server has pruned.
	}
	return trace.Wrap(err)
}
