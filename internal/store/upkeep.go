package store

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

const (
	tidyInterval = time.Minute
	// warningInterval is how often a lasting failure to tidy is logged.
	warningInterval = time.Hour
	// expiredIdentityLifetime is how long an expired identity stays in the list.
	expiredIdentityLifetime = 30 * 24 * time.Hour
)

// Retention bounds the audit log.
type Retention struct {
	MaxAge   time.Duration
	MaxBytes int64
}

// OrDefaults returns r with 365 days and 256 MiB in place of zeros.
func (r Retention) OrDefaults() Retention {
	return Retention{MaxAge: cmp.Or(r.MaxAge, 365*24*time.Hour), MaxBytes: cmp.Or(r.MaxBytes, 256<<20)}
}

// Maintain seals and prunes the audit log and sweeps out what has expired, until
// ctx ends. Every server does; all of it is safe to repeat.
func (s *Store) Maintain(ctx context.Context, retention Retention) {
	var sealing sync.WaitGroup
	defer sealing.Wait()
	sealing.Go(func() { s.Audit.KeepSealing(ctx) })

	clock := s.Backend.Clock
	ticker := clock.NewTicker(tidyInterval)
	defer ticker.Stop()
	var warned time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.Chan():
		}
		err := errors.Join(s.migrate(ctx), s.Sweep(ctx), s.Audit.Prune(ctx, retention.MaxAge, retention.MaxBytes))
		failed := err != nil && ctx.Err() == nil && !errors.Is(err, backend.ErrFull)
		if failed && clock.Since(warned) >= warningInterval {
			warned = clock.Now()
			s.Backend.Log.Warnf("Housekeeping failed: %v", err)
		}
	}
}

// Sweep deletes expired sessions, invitations, receipts and identities. It works
// on a full store. Readers judge expiry themselves.
func (s *Store) Sweep(ctx context.Context) error {
	now := s.Backend.Clock.Now()
	if err := s.Backend.DeleteExpired(ctx, layout.Expiring, now); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(s.Backend.DeleteExpired(ctx, layout.Identities, now.Add(-expiredIdentityLifetime)))
}

// Status describes the room in etcd, as [backend.Backend.Space] does, and the audit log's share.
func (s *Store) Status(ctx context.Context) (types.StoreStatus, error) {
	auditBytes, err := s.Audit.Bytes(ctx)
	if err != nil {
		return types.StoreStatus{}, trace.Wrap(err)
	}
	status, err := s.Backend.Space(ctx)
	status.AuditBytes = auditBytes
	return status, trace.Wrap(err)
}

// Recover frees room and lifts the quota alarm, with no put until there is room
// again. With pruneAudit it gives up the older half of the sealed log, at most
// once for one requestID.
func (s *Store) Recover(ctx context.Context, pruneAudit bool, requestID string) error {
	if err := s.Sweep(ctx); err != nil {
		return trace.Wrap(err)
	}
	if pruneAudit {
		return trace.Wrap(s.Audit.GiveUpOlderHalf(ctx, requestID))
	}
	return trace.Wrap(s.Backend.Reclaim(ctx))
}
