package auth

import (
	"context"
	"errors"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/lib/services"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

const (
	housekeepingInterval = time.Minute
	warningInterval      = time.Hour
	// quotaWarning is the share of etcd's quota from which the log warns.
	quotaWarning = 0.7
)

// keepHouse prunes, sweeps and warns until ctx ends. Every server does; all of it is safe to repeat.
func (s *Server) keepHouse(ctx context.Context) {
	ticker := s.cfg.Clock.NewTicker(housekeepingInterval)
	defer ticker.Stop()
	warned := map[string]time.Time{}
	warn := func(subject, format string, args ...any) {
		if now := s.cfg.Clock.Now(); now.Sub(warned[subject]) >= warningInterval {
			warned[subject] = now
			s.cfg.Log.Warnf(format, args...)
		}
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.Chan():
		}
		err := errors.Join(s.store.Sweep(ctx), s.store.PruneEvents(ctx, s.cfg.AuditMaxAge, s.cfg.AuditMaxBytes))
		if err != nil && ctx.Err() == nil && !errors.Is(err, local.ErrFull) {
			warn("housekeeping", "Housekeeping failed: %v", err)
		}
		if status, err := s.storeStatus(ctx); err == nil && status.Full {
			warn("full", "The store is full and refuses writes. Run: plugsafe store recover")
		} else if used := float64(status.SizeBytes) / float64(status.QuotaBytes); used >= quotaWarning {
			warn("quota", "The store is at %.0f%% of etcd's quota. Run: plugsafe store status", 100*used)
		}
		expiring, _ := s.expiringIdentities(ctx)
		for _, identity := range expiring {
			warn("identity "+identity.Name, "Identity %s expires on %s. Issue it again.", identity.Name, identity.Expires.Format(time.RFC3339))
		}
	}
}

// expiringIdentities returns those that expire soon and have not been issued again.
func (s *Server) expiringIdentities(ctx context.Context) ([]types.Identity, error) {
	latest := map[string]types.Identity{}
	for identity, err := range services.All(func(page types.Page) ([]types.Identity, string, error) { return s.store.ListIdentities(ctx, page) }) {
		if err != nil {
			return nil, trace.Wrap(err)
		}
		if !identity.Revoked && identity.Expires.After(latest[identity.Name].Expires) {
			latest[identity.Name] = identity
		}
	}
	var expiring []types.Identity
	for _, identity := range latest {
		if now := s.cfg.Clock.Now(); now.Before(identity.Expires) && pki.ExpiresSoon(identity, now) {
			expiring = append(expiring, identity)
		}
	}
	return expiring, nil
}
