package store

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

const (
	// measureLifetime is how long, in real time, syncs go by one look at etcd's size.
	measureLifetime = time.Second
	// presumedItemBytes stands in where etcd does not tell its size to this user.
	presumedItemBytes = 512
)

// Limits bound a store.
type Limits struct {
	AuditMaxAge   time.Duration
	AuditMaxBytes int64
	// QuotaBytes is etcd's, for a version that does not report it.
	QuotaBytes int64
}

// OrDefaults returns l with 365 days, 256 MiB and etcd's 2 GiB in place of zeros.
func (l Limits) OrDefaults() Limits {
	return Limits{
		AuditMaxAge:   cmp.Or(l.AuditMaxAge, 365*24*time.Hour),
		AuditMaxBytes: cmp.Or(l.AuditMaxBytes, 256<<20),
		QuotaBytes:    cmp.Or(l.QuotaBytes, 2<<30),
	}
}

// Status describes the room in etcd, as [backend.Backend.Space] does, and the audit log's share.
func (s *Store) Status(ctx context.Context) (types.StoreStatus, error) {
	auditBytes, err := s.Audit.Bytes(ctx)
	if err != nil {
		return types.StoreStatus{}, trace.Wrap(err)
	}
	status, err := s.Backend.Space(ctx)
	status.AuditBytes = auditBytes
	status.QuotaBytes = cmp.Or(status.QuotaBytes, s.Limits.QuotaBytes)
	return status, trace.Wrap(err)
}

// inventoryRoom shares out the room that inventory may take among the syncs of one server.
type inventoryRoom struct {
	mu       sync.Mutex
	measured time.Time
	free     int64
	// reserved is for the syncs that are writing.
	reserved int64
}

// ReserveForInventory sets bytes aside for a sync, which calls release once it has
// written them. It fails with a [*types.VendorError] if they do not fit.
func (s *Store) ReserveForInventory(ctx context.Context, bytes int64) (release func(), err error) {
	room := &s.inventoryRoom
	room.mu.Lock()
	defer room.mu.Unlock()
	if time.Since(room.measured) > measureLifetime {
		if room.free, err = s.roomForInventory(ctx); err != nil {
			return nil, trace.Wrap(err)
		}
		room.measured = time.Now()
	}
	if left := max(room.free-room.reserved, 0); bytes > left {
		return nil, noRoom(bytes, left)
	}

	room.reserved += bytes
	return func() {
		room.mu.Lock()
		defer room.mu.Unlock()
		room.reserved -= bytes
		room.free -= bytes
	}, nil
}

// roomForInventory leaves a quarter of the quota to credentials and etcd's history,
// and up to another quarter for the audit log to grow into.
func (s *Store) roomForInventory(ctx context.Context) (int64, error) {
	status, err := s.Status(ctx)
	if err != nil {
		items, _, err := s.Backend.Count(ctx, backend.Within(layout.Inventory))
		if err != nil {
			return 0, trace.Wrap(err)
		}
		status.InUseBytes = status.AuditBytes + items*presumedItemBytes
	}
	quota := cmp.Or(status.QuotaBytes, s.Limits.QuotaBytes)
	forAudit := min(max(s.Limits.AuditMaxBytes-status.AuditBytes, 0), quota/4)
	return quota - quota/4 - forAudit - status.InUseBytes, nil
}

func noRoom(needed, left int64) error {
	return &types.VendorError{
		Reason: types.VendorUnexpected,
		Message: fmt.Sprintf("The sync needs about %s in the store, and %s is left for inventory.",
			humanize.IBytes(uint64(needed)), humanize.IBytes(uint64(left))),
		Hint: "The rest is set aside for credentials and the audit log, so the inventory stays as it was. " +
			"Raise etcd's quota, or see what takes the room: plugsafe store status",
	}
}
