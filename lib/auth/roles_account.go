package auth

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// GetAccount describes a session's user, with their passkeys and sessions.
func (a *ServerWithRoles) GetAccount(ctx context.Context, session types.Secret) (types.Account, error) {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return types.Account{}, trace.Wrap(err)
	}
	return a.server.getAccount(ctx, session)
}

// ChangePassword replaces a person's password, and ends their other sessions.
func (a *ServerWithRoles) ChangePassword(ctx context.Context, change types.PasswordChange) error {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return trace.Wrap(err)
	}
	return a.server.changePassword(ctx, a.actor(ctx), change)
}

// BeginAddPasskey returns the options for navigator.credentials.create, in JSON.
func (a *ServerWithRoles) BeginAddPasskey(ctx context.Context, req types.PasskeyRequest) ([]byte, error) {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return nil, trace.Wrap(err)
	}
	return a.server.beginAddPasskey(ctx, req)
}

// CompleteAddPasskey stores a new passkey.
func (a *ServerWithRoles) CompleteAddPasskey(ctx context.Context, answer types.PasskeyAnswer) error {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return trace.Wrap(err)
	}
	return a.server.completeAddPasskey(ctx, a.actor(ctx), answer)
}

// DeletePasskey removes one of a person's passkeys, and ends their other sessions.
func (a *ServerWithRoles) DeletePasskey(ctx context.Context, session types.Secret, id string) error {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return trace.Wrap(err)
	}
	return a.server.deletePasskey(ctx, a.actor(ctx), session, id)
}

// EndSession ends the person's session that has the given ID.
func (a *ServerWithRoles) EndSession(ctx context.Context, session types.Secret, id string) error {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return trace.Wrap(err)
	}
	return a.server.endOtherSession(ctx, a.actor(ctx), session, id)
}

// EndOtherSessions ends all of a person's sessions but the one given.
func (a *ServerWithRoles) EndOtherSessions(ctx context.Context, session types.Secret) error {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return trace.Wrap(err)
	}
	return a.server.endOtherSessions(ctx, a.actor(ctx), session)
}
