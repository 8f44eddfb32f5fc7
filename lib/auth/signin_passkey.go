package auth

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/signin/passkey"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
)

func passkeySignInBinding(req types.PasskeyRequest) accounts.Binding {
	return accounts.Binding{Purpose: "sign in with a passkey", Place: req.Origin, Browser: req.Browser}
}

func (s *Server) beginPasskeySignIn(req types.PasskeyRequest) ([]byte, error) {
	site, err := passkey.At(req.Origin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	challenge, err := s.signIns.challenges.Issue(passkeySignInBinding(req))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return site.RequestOptions(challenge)
}

func (s *Server) signInWithPasskey(ctx context.Context, by actor, answer types.PasskeyAnswer) (types.Grant, error) {
	a := s.newAttempt(by, types.SignInPasskey)
	session, err := a.withPasskey(ctx, answer)
	return session, a.end(ctx, err)
}

func (a *attempt) withPasskey(ctx context.Context, answer types.PasskeyAnswer) (types.Grant, error) {
	site, err := passkey.At(answer.Origin)
	if err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	assertion, err := passkey.ParseAssertion(answer.Credential)
	if err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	if err := a.spend(ctx, passkeySignInBinding(answer.PasskeyRequest), assertion.Challenge); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	session, err := backend.RetryValue(ctx, func() (types.Grant, error) { return a.admitOwner(ctx, site, assertion) })
	if err == nil {
		a.refundTurns(ctx)
	}
	return session, trace.Wrap(err)
}

// admitOwner verifies an assertion, and stores the passkey's new counter with the session.
func (a *attempt) admitOwner(
	ctx context.Context, site *passkey.Site, assertion *passkey.Assertion,
) (types.Grant, error) {
	user, passkeys, err := a.server.users.PasskeyOwner(ctx, assertion.Handle)
	if trace.IsNotFound(err) {
		return types.Grant{}, passkey.ErrUnknown
	}
	if err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	a.identify(user.Name)
	used, err := site.Verify(passkey.Owner{Name: user.Name, Passkeys: passkeys}, assertion)
	if err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	if err := a.takeSession(); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	used.LastUsed = a.server.cfg.Clock.Now().UTC()
	a.details["passkey"] = used.Name
	edit := a.server.users.Edit(user)
	edit.SetPasskeys(passkeys)
	return a.commit(ctx, edit)
}
