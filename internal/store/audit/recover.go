package audit

import (
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/services"
)

// GiveUpOlderHalf deletes the older half of the sealed log and reclaims the room,
// with no put until there is room again. It does so at most once for one requestID.
func (l *Log) GiveUpOlderHalf(ctx context.Context, requestID string) error {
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
		err := l.pruneForRoom(ctx, e, oldest, requestID)
		if !errors.Is(err, backend.ErrFull) {
			return trace.Wrap(err)
		}
		start = oldest.Offset
	}

	middle := start + (e.head.Offset-start)/2
	var last segmentHeader
	for header, err := range l.headers(ctx, e) {
		if err != nil {
			return trace.Wrap(err)
		}
		if header.Offset > middle {
			break
		}
		last = header
	}
	return trace.Wrap(l.pruneForRoom(ctx, e, last, requestID))
}

// oldestHeader is the zero header if there is no segment.
func (l *Log) oldestHeader(ctx context.Context, e extent) (segmentHeader, error) {
	for header, err := range l.headers(ctx, e) {
		return header, trace.Wrap(err)
	}
	return segmentHeader{}, nil
}

// pruneForRoom deletes first and records afterwards, as a full store takes no
// put. last stays until then: its header is what a later recovery needs to
// write the record, if this one cannot.
func (l *Log) pruneForRoom(ctx context.Context, e extent, last segmentHeader, requestID string) error {
	t := l.backend.Begin()
	if requestID != "" {
		t.IfNoReceipt(requestID)
	}
	t.DeleteAll(segmentsThrough(last.Last - 1))
	err := t.Commit(ctx, backend.Trail{})
	repeated := errors.Is(err, services.ErrStale)
	if err != nil && !repeated {
		return trace.Wrap(err)
	}
	if err := l.backend.Reclaim(ctx); err != nil {
		return trace.Wrap(err)
	}
	if repeated || last.Last == 0 {
		return nil
	}
	return trace.Wrap(l.pruneThrough(ctx, e, last, "to free room in the store", requestID))
}
