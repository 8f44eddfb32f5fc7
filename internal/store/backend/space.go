package backend

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
)

// statusTimeout is short, so that a member that hangs does not hide the others.
const statusTimeout = 1500 * time.Millisecond

// Space describes the largest member that answers. QuotaBytes is 0 before
// etcd 3.6, which does not tell.
func (b *Backend) Space(ctx context.Context) (types.StoreStatus, error) {
	var status types.StoreStatus
	var failure error
	for _, endpoint := range b.endpoints() {
		member, err := b.statusAt(ctx, endpoint)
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

// CountForeign returns how many of etcd's keys lie outside the prefix, or 0 if this user may not know.
func (b *Backend) CountForeign(ctx context.Context) int64 {
	before := clientv3.OpGet("\x00", clientv3.WithRange(b.Prefix), clientv3.WithCountOnly())
	after := clientv3.OpGet(clientv3.GetPrefixRangeEnd(b.Prefix), clientv3.WithFromKey(), clientv3.WithCountOnly())
	var count int64
	for _, read := range []Read{before, after} {
		if reply, err := b.do(ctx, read); err == nil {
			count += reply.Get().Count
		}
	}
	return count
}

func (b *Backend) statusAt(ctx context.Context, endpoint string) (*clientv3.StatusResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	return b.Client.Status(ctx, endpoint)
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
