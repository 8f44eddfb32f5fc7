package local

import (
	"context"
	"errors"
	"time"

	"github.com/gravitational/trace"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const reclaimTimeout = 5 * time.Minute

// Recover frees room and lifts the quota alarm, with no put until there is room
// again. With pruneAudit it gives up the older half of the sealed log, at most
// once for one requestID.
func (s *Store) Recover(ctx context.Context, pruneAudit bool, requestID string) error {
	if err := s.Sweep(ctx); err != nil {
		return trace.Wrap(err)
	}
	if !pruneAudit {
		return trace.Wrap(s.reclaim(ctx))
	}
	extent, err := s.readExtent(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	var oldest segmentHeader
	if _, err := s.lastToPrune(ctx, extent, func(header segmentHeader) bool { oldest = header; return false }); err != nil {
		return trace.Wrap(err)
	}
	start := extent.pruned.Offset
	if oldest.First > extent.pruned.Through+1 {
		// An earlier recovery was cut short, or freed too little to record its pruning.
		if err := s.pruneForRoom(ctx, extent, oldest, requestID); !errors.Is(err, ErrFull) {
			return trace.Wrap(err)
		}
		start = oldest.Offset
	}
	middle := start + (extent.head.Offset-start)/2
	last, err := s.lastToPrune(ctx, extent, func(header segmentHeader) bool { return header.Offset <= middle })
	if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(s.pruneForRoom(ctx, extent, last, requestID))
}

// pruneForRoom deletes first and records afterwards, as a full store takes no
// put. last stays until then: its header is what a later recovery needs to
// write the record, if this one cannot.
func (s *Store) pruneForRoom(ctx context.Context, extent auditExtent, last segmentHeader, requestID string) error {
	t := s.begin()
	if requestID != "" {
		t.ifAbsent(receiptsDir + requestID)
	}
	t.deleteAll(segmentsThrough(last.Last - 1))
	err := t.commit(ctx, Trail{})
	repeated := errors.Is(err, ErrStale)
	if err != nil && !repeated {
		return trace.Wrap(err)
	}
	if err := s.reclaim(ctx); err != nil || repeated || last.Last == 0 {
		return trace.Wrap(err)
	}
	return trace.Wrap(s.pruneThrough(ctx, extent, last, "to free room in the store", requestID))
}

// reclaim drops all of etcd's history, shrinks each member's file and lifts the alarm.
func (s *Store) reclaim(ctx context.Context) error {
	revision, err := s.revision(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	call, cancel := context.WithTimeout(ctx, reclaimTimeout)
	defer cancel()
	if _, err := s.Client.Compact(call, revision, clientv3.WithCompactPhysical()); err != nil && !errors.Is(rpctypes.Error(err), rpctypes.ErrCompacted) {
		return etcdError(ctx, err)
	}
	for _, endpoint := range s.endpoints() {
		if _, err := s.Client.Defragment(call, endpoint); err != nil {
			return etcdError(ctx, err)
		}
	}
	alarms, err := s.Client.AlarmList(call)
	if err != nil {
		return etcdError(ctx, err)
	}
	for _, alarm := range alarms.Alarms {
		if alarm.Alarm != etcdserverpb.AlarmType_NOSPACE {
			continue
		}
		if _, err := s.Client.AlarmDisarm(call, (*clientv3.AlarmMember)(alarm)); err != nil {
			return etcdError(ctx, err)
		}
	}
	return nil
}
