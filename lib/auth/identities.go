package auth

import (
	"context"
	"fmt"
	"iter"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

const maxIdentityTTL = 10 * 365 * 24 * time.Hour

func (s *Server) allIdentities(ctx context.Context) iter.Seq2[types.Identity, error] {
	list := func(page types.Page) ([]types.Identity, string, error) { return s.identities.List(ctx, page) }
	return services.All(list)
}

func checkIdentityRequest(req types.IdentityRequest) error {
	if err := types.CheckName("name", req.Name); err != nil {
		return trace.Wrap(err)
	}
	switch req.Role {
	case types.RoleEditor, types.RoleAuditor:
	case types.RoleAdmin, types.RoleProxy:
		if req.Scope != nil {
			return types.BadField("labels", "can confine only an editor or an auditor")
		}
	default:
		return types.BadField("role", "must be admin, proxy, editor or auditor")
	}
	if req.TTL < time.Second || req.TTL > maxIdentityTTL {
		return types.BadField("ttl", "must be between a second and ten years")
	}
	return trace.Wrap(req.Scope.Check())
}

func (s *Server) issueIdentity(ctx context.Context, by actor, req types.IdentityRequest) ([]byte, error) {
	if err := checkIdentityRequest(req); err != nil {
		return nil, trace.Wrap(err)
	}
	if err := s.requireOwnName(ctx, req); err != nil {
		return nil, trace.Wrap(err)
	}
	return backend.RetryValue(ctx, func() ([]byte, error) { return s.certify(ctx, by, req) })
}

func (s *Server) certify(ctx context.Context, by actor, req types.IdentityRequest) ([]byte, error) {
	trust, err := s.issuer.freshTrust(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	identity, certificates, err := trust.Current.SignIdentity(req, s.cfg.Clock.Now())
	if err != nil {
		return nil, trace.Wrap(err)
	}
	identity.Scope = req.Scope
	message := fmt.Sprintf("role %s, until %s", identity.Role, identity.Expires.Format(time.RFC3339))
	if req.Scope != nil {
		message += ", confined to " + req.Scope.String()
	}
	trail := s.trail(by.audited(), events.IdentityIssue, identity.Name, message)
	if err := s.identities.Create(ctx, identity, trust, trail); err != nil {
		return nil, trace.Wrap(err)
	}
	return certificates, nil
}

func (s *Server) revokeIdentity(ctx context.Context, by actor, name string) error {
	if name == by.Name {
		ctx = backend.WithoutWarrants(ctx) // It may take several transactions.
	}
	trail := func() backend.Trail { return s.trail(by.audited(), events.IdentityRevoke, name, "") }
	if err := s.identities.Revoke(ctx, name, trail); err != nil {
		return trace.Wrap(err)
	}
	time.Sleep(acceptanceLifetime)
	return nil
}
