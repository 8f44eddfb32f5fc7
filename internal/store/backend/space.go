package backend

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
)

const (
	// statusTimeout is short, so that a member that hangs does not hide the others.
	statusTimeout  = 1500 * time.Millisecond
	reclaimTimeout = 5 * time.Minute
)

// Space describes the largest member that answers. QuotaBytes is 0 before
// etcd 3.6, which does not tell.
func (b *Backend) Space(ctx context.Context) (types.StoreStatus, error) {
	var status types.StoreStatus
	var failure error
	for _, endpoint := range b.endpoints() {
		call, cancel := context.WithTimeout(ctx, statusTimeout)
		member, err := b.Client.Status(call, endpoint)
		cancel()
		if err != nil {
			failure = err
			continue
		}
		if member.DbSize > status.SizeBytes {
			status.SizeBytes = member.DbSize
			status.InUseBytes = member.DbSizeInUse
			status.QuotaBytes = member.DbSizeQuota
		}
		// A member lists its alarms here without a write to its log, unlike in AlarmList.
		if slices.ContainsFunc(member.Errors, isQuotaAlarm) {
			status.Full = true
		}
	}
	if status.SizeBytes == 0 {
		return status, etcdError(ctx, failure)
	}
	return status, nil
}

func isQuotaAlarm(text string) bool {
	return strings.Contains(text, etcdserverpb.AlarmType_NOSPACE.String())
}

// endpoints has one empty address for an in-process client, which ignores it.
func (b *Backend) endpoints() []string {
	if endpoints := b.Client.Endpoints(); len(endpoints) > 0 {
		return endpoints
	}
	return []string{""}
}

// DeleteExpired deletes the records in dir whose "expires" field is before the
// given time. It only deletes, so it works on a full store.
func (b *Backend) DeleteExpired(ctx context.Context, dir string, before time.Time) error {
	type expiring struct {
		Expires time.Time `json:"expires"`
	}
	batch := Batch{Begin: b.Begin}
	err := b.Scan(ctx, Within(dir), func(record Record) error {
		decoded, _ := Decode[expiring](record)
		if !decoded.Expires.Before(before) {
			return nil
		}
		return batch.Delete(ctx, record.Key)
	})
	if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(batch.Flush(ctx))
}

// Reclaim drops all of etcd's history, shrinks each member's file and lifts the quota alarm.
func (b *Backend) Reclaim(ctx context.Context) error {
	revision, err := b.Revision(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	call, cancel := context.WithTimeout(ctx, reclaimTimeout)
	defer cancel()
	_, err = b.Client.Compact(call, revision, clientv3.WithCompactPhysical())
	if err != nil && !errors.Is(rpctypes.Error(err), rpctypes.ErrCompacted) {
		return etcdError(ctx, err)
	}
	for _, endpoint := range b.endpoints() {
		if _, err := b.Client.Defragment(call, endpoint); err != nil {
			return etcdError(ctx, err)
		}
	}
	alarms, err := b.Client.AlarmList(call)
	if err != nil {
		return etcdError(ctx, err)
	}
	for _, alarm := range alarms.Alarms {
		if alarm.Alarm != etcdserverpb.AlarmType_NOSPACE {
			continue
		}
		if _, err := b.Client.AlarmDisarm(call, (*clientv3.AlarmMember)(alarm)); err != nil {
			return etcdError(ctx, err)
		}
	}
	return nil
}
