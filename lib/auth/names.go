package auth

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/audit"
)

// The audit log names people and identities alike, so a person and an editor's or
// auditor's identity cannot share a name. The other two roles always could, and are
// an admin's to keep apart.

func isOfAutomation(role types.Role) bool {
	return role == types.RoleEditor || role == types.RoleAuditor
}

// requireOwnName refuses automation the name of a person, or one of the server's own.
func (s *Server) requireOwnName(ctx context.Context, req types.IdentityRequest) error {
	if !isOfAutomation(req.Role) {
		return nil
	}
	name := userName(req.Name)
	if name == audit.SystemUser || name == pki.LocalName(types.RoleAdmin) || name == pki.LocalName(types.RoleProxy) {
		return types.BadField("name", "is one of the server's own")
	}
	_, err := s.users.Get(ctx, name)
	if err == nil {
		return types.BadField("name", "is a user's, and the audit log could not tell the two apart")
	}
	if trace.IsNotFound(err) {
		return nil
	}
	return trace.Wrap(err)
}

// checkNewUsersName refuses one that is malformed, or is that of automation that can still act.
func (s *Server) checkNewUsersName(ctx context.Context, name string) error {
	if err := types.CheckName("name", name); err != nil {
		return trace.Wrap(err)
	}
	for identity, err := range s.allIdentities(ctx) {
		if err != nil {
			return trace.Wrap(err)
		}
		canAct := pki.IsUsable(identity, s.cfg.Clock.Now())
		if canAct && isOfAutomation(identity.Role) && userName(identity.Name) == name {
			return types.BadField("name", "is an identity's, and the audit log could not tell the two apart")
		}
	}
	return nil
}
