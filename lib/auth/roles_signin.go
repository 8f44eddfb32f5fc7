package auth

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// GetSignInOptions says which ways to sign in the server offers.
func (a *ServerWithRoles) GetSignInOptions(ctx context.Context) (types.SignInOptions, error) {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return types.SignInOptions{}, trace.Wrap(err)
	}
	return a.server.signInOptions(), nil
}

// BeginSSO returns the provider's page on which a person signs in.
func (a *ServerWithRoles) BeginSSO(ctx context.Context, req types.SSORequest) (string, error) {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return "", trace.Wrap(err)
	}
	return a.server.beginSSO(ctx, a.actor(ctx), req)
}

// CompleteSSO verifies what the provider sent back, and returns a session.
func (a *ServerWithRoles) CompleteSSO(ctx context.Context, callback types.SSOCallback) (types.Grant, error) {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	return a.server.signInWithSSO(ctx, a.actor(ctx), callback)
}

// BeginPasskeySignIn returns the options for navigator.credentials.get, in JSON.
func (a *ServerWithRoles) BeginPasskeySignIn(ctx context.Context, req types.PasskeyRequest) ([]byte, error) {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return nil, trace.Wrap(err)
	}
	return a.server.beginPasskeySignIn(req)
}

// CompletePasskeySignIn returns a session for the owner of the passkey that answered.
func (a *ServerWithRoles) CompletePasskeySignIn(ctx context.Context, answer types.PasskeyAnswer) (types.Grant, error) {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	return a.server.signInWithPasskey(ctx, a.actor(ctx), answer)
}

// ApproveLogin returns a code with which a command line becomes the session's user.
func (a *ServerWithRoles) ApproveLogin(
	ctx context.Context, session types.Secret, keyDigest []byte,
) (types.Secret, error) {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return types.Secret{}, trace.Wrap(err)
	}
	return a.server.approveLogin(ctx, a.actor(ctx), session, keyDigest)
}

// CompleteLogin uses up that code, and returns a client certificate and the CA's, in PEM.
func (a *ServerWithRoles) CompleteLogin(ctx context.Context, code types.Secret, publicKey []byte) ([]byte, error) {
	if err := a.authorize(ctx, signPeopleIn, ""); err != nil {
		return nil, trace.Wrap(err)
	}
	return a.server.completeLogin(ctx, a.actor(ctx), code, publicKey)
}

// EndLogin ends the caller's own certificate.
func (a *ServerWithRoles) EndLogin(ctx context.Context) error {
	if err := a.authorize(ctx, beThemselves, ""); err != nil {
		return trace.Wrap(err)
	}
	return a.server.endLogin(ctx, a.actor(ctx))
}

// GetCaller says whom the server takes the caller for.
func (a *ServerWithRoles) GetCaller(ctx context.Context) (types.CallerInfo, error) {
	if err := a.authorize(ctx, beThemselves, ""); err != nil {
		return types.CallerInfo{}, trace.Wrap(err)
	}
	return a.caller.describe(), nil
}
