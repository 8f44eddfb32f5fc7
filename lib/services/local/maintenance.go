package local

import (
	"context"
	"strings"
	"time"

	"github.com/gravitational/trace"
	"go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/plugsafe/plugsafe/api/types"
)

const (
	// expiredIdentityLifetime is how long an expired identity stays in the list.
	expiredIdentityLifetime = 30 * 24 * time.Hour
	// statusTimeout is short, so that a member that hangs does not hide the others.
	statusTimeout = 1500 * time.Millisecond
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
		call, cancel := context.WithTimeout(ctx, statusTimeout)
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
