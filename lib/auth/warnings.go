package auth

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
)

const (
	inspectionInterval = time.Minute
	// warningInterval is how often one subject is warned of.
	warningInterval = time.Hour
	// quotaWarning is the share of etcd's quota from which the log warns.
	quotaWarning = 0.7
	// caRotationWarning is the age from which a rotation of the CA looks forgotten.
	caRotationWarning = 24 * time.Hour
)

type warning struct{ subject, message string }

// keepWarning logs what an operator should see to, until ctx ends.
func (s *Server) keepWarning(ctx context.Context) {
	ticker := s.cfg.Clock.NewTicker(inspectionInterval)
	defer ticker.Stop()
	lastWarned := map[string]time.Time{}
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.Chan():
		}
		for _, w := range s.warnings(ctx) {
			if s.cfg.Clock.Since(lastWarned[w.subject]) >= warningInterval {
				lastWarned[w.subject] = s.cfg.Clock.Now()
				s.cfg.Log.Warn(w.message)
			}
		}
	}
}

func (s *Server) warnings(ctx context.Context) []warning {
	return slices.Concat(s.roomWarnings(ctx), s.identityWarnings(ctx), s.caWarnings(ctx), s.rootKeyWarnings(ctx))
}

func (s *Server) rootKeyWarnings(ctx context.Context) []warning {
	if s.store.Backend.LoadKeys(ctx) != nil || !s.store.Backend.OpensWithPreviousRoot() {
		return nil
	}
	return []warning{{"root key",
		"The previous root key still opens the store. Once every server has the new one, run: plugsafe keys rotate"}}
}

func (s *Server) roomWarnings(ctx context.Context) []warning {
	status, err := s.store.Status(ctx)
	if err != nil {
		return nil // A store that does not answer is reported elsewhere.
	}
	if status.Full {
		return []warning{{"full", "The store is full and refuses writes. Run: plugsafe store recover"}}
	}
	used := float64(status.SizeBytes) / float64(status.QuotaBytes)
	if used < quotaWarning {
		return nil
	}
	message := fmt.Sprintf("The store is at %.0f%% of etcd's quota. Run: plugsafe store status", 100*used)
	return []warning{{"quota", message}}
}

func (s *Server) caWarnings(ctx context.Context) []warning {
	trust, err := s.issuer.freshTrust(ctx)
	if err != nil || trust.Old == nil || s.cfg.Clock.Since(trust.Current.Created()) < caRotationWarning {
		return nil
	}
	return []warning{{"ca", "The old CA is still trusted. Run: plugsafe ca status"}}
}

func (s *Server) identityWarnings(ctx context.Context) []warning {
	expiring, _ := s.expiringIdentities(ctx)
	var warnings []warning
	for _, identity := range expiring {
		expires := identity.Expires.Format(time.RFC3339)
		message := fmt.Sprintf("Identity %[1]s expires on %[2]s. Run: plugsafe identities renew %[1]s",
			identity.Name, expires)
		warnings = append(warnings, warning{"identity " + identity.Name, message})
	}
	return warnings
}

// expiringIdentities returns those that expire soon and have not been issued again.
func (s *Server) expiringIdentities(ctx context.Context) ([]types.Identity, error) {
	latest := map[string]types.Identity{}
	for identity, err := range s.allIdentities(ctx) {
		if err != nil {
			return nil, trace.Wrap(err)
		}
		if !identity.Revoked && identity.Expires.After(latest[identity.Name].Expires) {
			latest[identity.Name] = identity
		}
	}
	now := s.cfg.Clock.Now()
	var expiring []types.Identity
	for _, identity := range latest {
		if now.Before(identity.Expires) && pki.ExpiresSoon(identity, now) {
			expiring = append(expiring, identity)
		}
	}
	return expiring, nil
}
