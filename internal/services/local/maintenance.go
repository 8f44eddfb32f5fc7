package local

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/gravitational/trace"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
)

const (
	// expiredIdentityLifetime is how long an expired identity stays in the list.
	expiredIdentityLifetime = 30 * 24 * time.Hour
	reclaimTimeout          = 5 * time.Minute
)

// Sweep deletes expired sessions, invitations, receipts and identities. It only
// deletes, so it works on a full store. Readers judge expiry themselves.
func (s *Store) Sweep(ctx context.Context) error {
	type expiring struct {
		Expires time.Time `json:"expires"`
	}
	now, batch := s.Clock.Now(), batcher{begin: s.begin}
	for dir, before := range map[string]time.Time{expiringDir: now, identitiesDir: now.Add(-expiredIdentityLifetime)} {
		err := s.scan(ctx, within(dir), func(kv keyValue) error {
			if record, _ := decode[expiring](kv); !record.Expires.Before(before) {
				return nil
			}
			t, err := batch.next(ctx, len(kv.Key))
			if err == nil {
				t.delete(s.rel(kv, ""))
			}
			return trace.Wrap(err)
		})
		if err != nil {
			return trace.Wrap(err)
		}
	}
	return trace.Wrap(batch.flush(ctx))
}

// endpoints has one empty address for an in-process client, which ignores it.
func (s *Store) endpoints() []string {
	if endpoints := s.Client.Endpoints(); len(endpoints) > 0 {
		return endpoints
	}
	return []string{""}
}

// Status describes the largest member that answers. QuotaBytes is 0 before
// etcd 3.6, which does not tell.
func (s *Store) Status(ctx context.Context) (types.StoreStatus, error) {
	extent, err := s.readExtent(ctx)
	if err != nil {
		return types.StoreStatus{}, trace.Wrap(err)
	}
	status := types.StoreStatus{AuditBytes: extent.bytes()}
	var failure error
	for _, endpoint := range s.endpoints() {
		call, cancel := context.WithTimeout(ctx, leaseCall)
		member, err := s.Client.Status(call, endpoint)
		cancel()
		if err != nil {
			failure = err
			continue
		}
		if member.DbSize > status.SizeBytes {
			status.SizeBytes, status.InUseBytes, status.QuotaBytes = member.DbSize, member.DbSizeInUse, member.DbSizeQuota
		}
		// A member lists its alarms here without a write to its log, unlike in AlarmList.
		for _, text := range member.Errors {
			status.Full = status.Full || strings.Contains(text, etcdserverpb.AlarmType_NOSPACE.String())
		}
	}
	if status.SizeBytes == 0 {
		return status, etcdError(ctx, failure)
	}
	return status, nil
}

// Recover frees room and lifts the quota alarm, with no put until there is room
// again. With pruneAudit it gives up the older half of the sealed log, and
// records that afterwards.
func (s *Store) Recover(ctx context.Context, pruneAudit bool) error {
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
	middle := extent.head.Offset - extent.bytes()/2
	last, err := s.lastToPrune(ctx, extent, func(header segmentHeader) bool { return header.Offset <= middle })
	if err != nil {
		return trace.Wrap(err)
	}
	t := s.begin()
	t.deleteAll(segmentsThrough(last))
	if err := t.commit(ctx, Trail{}); err != nil {
		return trace.Wrap(err)
	}
	if err := s.reclaim(ctx); err != nil || last.Last == 0 {
		return trace.Wrap(err)
	}
	return trace.Wrap(s.pruneThrough(ctx, extent, last, "to free room in the store"))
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
