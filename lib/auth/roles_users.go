package auth

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// CreateUser adds a person and returns their invitation.
func (a *ServerWithRoles) CreateUser(ctx context.Context, name string, role types.UserRole) (types.Grant, error) {
	if err := a.authorize(ctx, administer, name); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	return a.server.createUser(ctx, a.actor(ctx), name, role)
}

// ResetUser voids a person's password, passkeys and sessions, and returns a new invitation.
func (a *ServerWithRoles) ResetUser(ctx context.Context, name string) (types.Grant, error) {
	if err := a.authorize(ctx, administer, name); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	return a.server.resetUser(ctx, a.actor(ctx), name)
}

// SetUserRole changes a person's role, for the sessions that they have too.
func (a *ServerWithRoles) SetUserRole(ctx context.Context, name string, role types.UserRole) (types.User, error) {
	if err := a.authorize(ctx, administer, name); err != nil {
		return types.User{}, trace.Wrap(err)
	}
	return a.server.setUserRole(ctx, a.actor(ctx), name, role)
}

// ListUsers returns a page of people.
func (a *ServerWithRoles) ListUsers(ctx context.Context, page types.Page) ([]types.User, string, error) {
	if err := a.authorize(ctx, administer, ""); err != nil {
		return nil, "", trace.Wrap(err)
	}
	return a.server.users.List(ctx, page)
}

// DeleteUser removes a person, which ends their sessions.
func (a *ServerWithRoles) DeleteUser(ctx context.Context, name string) error {
	if err := a.authorize(ctx, administer, name); err != nil {
		return trace.Wrap(err)
	}
	return a.server.deleteUser(ctx, a.actor(ctx), name)
}

// GetInvitation says whom an invitation is for.
func (a *ServerWithRoles) GetInvitation(ctx context.Context, token types.Secret) (types.User, error) {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return types.User{}, trace.Wrap(err)
	}
	return a.server.getInvitation(ctx, a.actor(ctx), token)
}

// AcceptInvitation uses up an invitation to set a password, and returns a session.
func (a *ServerWithRoles) AcceptInvitation(
	ctx context.Context, token types.Secret, req types.SignInRequest,
) (types.Grant, error) {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	return a.server.signInWithLink(ctx, a.actor(ctx), token, req)
}

// SignIn returns a session.
func (a *ServerWithRoles) SignIn(ctx context.Context, req types.SignInRequest) (types.Grant, error) {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	return a.server.signInWithPassword(ctx, a.actor(ctx), req)
}

// GetSession says whom a session belongs to.
func (a *ServerWithRoles) GetSession(ctx context.Context, token types.Secret) (types.User, error) {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return types.User{}, trace.Wrap(err)
	}
	return a.server.getSession(ctx, token)
}

// SignOut ends a session.
func (a *ServerWithRoles) SignOut(ctx context.Context, token types.Secret) error {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return trace.Wrap(err)
	}
	return a.server.signOut(ctx, a.actor(ctx), token)
}

// RecordDenial puts in the audit log that a proxy has refused a person.
func (a *ServerWithRoles) RecordDenial(ctx context.Context, denial types.Denial) error {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return trace.Wrap(err)
	}
	a.server.recordProxysDenial(ctx, a.actor(ctx), denial)
	return nil
}
