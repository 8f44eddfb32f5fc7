package store

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/gravitational/trace"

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

// Maintain seals and prunes the audit log, records restores of etcd and sweeps out
// what has expired, until ctx ends. Every server does; all of it is safe to repeat.
func (s *Store) Maintain(ctx context.Context) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(func() { s.Audit.KeepSealing(ctx) })
	tasks.Go(func() { s.recordRestores(ctx, s.firstEra) })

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
		err := errors.Join(
			s.migrate(ctx),
			s.Sweep(ctx),
			s.Audit.Prune(ctx, s.Limits.AuditMaxAge, s.Limits.AuditMaxBytes),
		)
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
