package auth

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
)

// A login is the session of a command line. A person approves the command line's key
// in a browser, which carries a code to it. It trades that and its key for a certificate.
const (
	loginLifetime     = 8 * time.Hour
	loginCodeLifetime = time.Minute

	// loginIdentity is in the events of its calls. No proxy can have that name.
	loginIdentity = "(command line)"
)

// loginMethod is in the events of its start and end.
const loginMethod types.SignInMethod = "cli"

// loginToken takes both, so a code is of no use with another key.
func loginToken(code types.Secret, keyDigest []byte) types.Secret {
	return types.NewSecret(code.Reveal() + " " + hex.EncodeToString(keyDigest))
}

func (s *Server) approveLogin(
	ctx context.Context, by actor, token types.Secret, keyDigest []byte,
) (types.Secret, error) {
	if s.cfg.Authenticator != nil {
		return types.Secret{}, trace.BadParameter(
			"this server's host authenticates callers itself, so it has no logins")
	}
	if len(keyDigest) != sha256.Size {
		return types.Secret{}, types.BadField("key_digest", "must be a SHA-256")
	}
	session, err := s.openUsableSession(ctx, accounts.Session, token)
	if err != nil {
		return types.Secret{}, trace.Wrap(err)
	}
	a := s.newAttempt(by, loginMethod)
	a.identify(session.User.Name)
	if err := a.takeSession(); err != nil {
		return types.Secret{}, a.end(ctx, err)
	}

	now := s.cfg.Clock.Now().UTC()
	// It ends with the session, or that would stretch a provider's word on the role.
	lifetime := min(loginLifetime, session.Session.Expires.Sub(now))
	code := types.NewSecret(rand.Text())
	ticket := accounts.Ticket{
		Kind:    accounts.LoginCode,
		Token:   loginToken(code, keyDigest),
		Expires: now.Add(min(loginCodeLifetime, lifetime)),
		SignIn:  accounts.SignIn{Method: methodOf(session), LoginExpires: now.Add(lifetime)},
	}
	return code, trace.Wrap(s.users.PutTicket(ctx, ticket, session.User, backend.Trail{}))
}

func (s *Server) completeLogin(ctx context.Context, by actor, code types.Secret, publicKey []byte) ([]byte, error) {
	a := s.newAttempt(by, loginMethod)
	certificates, err := backend.RetryValue(ctx, func() ([]byte, error) {
		return a.withLoginCode(ctx, code, publicKey)
	})
	return certificates, a.end(ctx, err)
}

func (a *attempt) withLoginCode(ctx context.Context, code types.Secret, publicKey []byte) ([]byte, error) {
	s := a.server
	keyDigest := sha256.Sum256(publicKey)
	approval, err := s.users.Redeem(ctx, accounts.LoginCode, loginToken(code, keyDigest[:]))
	if trace.IsNotFound(err) {
		return nil, trace.AccessDenied("the code has expired, was already used or is for another key")
	}
	if err != nil {
		return nil, trace.Wrap(err)
	}
	a.identify(approval.User.Name)
	a.details["approved_by"] = string(approval.Session.Method)

	trust, err := s.issuer.freshTrust(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	now := s.cfg.Clock.Now().UTC()
	certified, certificates, err := trust.Current.SignLogin(types.IdentityRequest{
		Name:      approval.User.Name,
		Role:      types.Role(approval.User.Role),
		TTL:       approval.LoginExpires().Sub(now),
		PublicKey: publicKey,
	}, now)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	login := accounts.Ticket{
		Kind:    accounts.Login,
		Token:   types.NewSecret(certified.Serial),
		Expires: certified.Expires,
		SignIn:  accounts.SignIn{Method: approval.Session.Method, Created: now, Address: a.by.RemoteAddr},
	}
	trail := backend.Trail{Events: []types.Event{a.event(events.UserLogin, "")}}
	if err := s.users.Trade(ctx, approval, login, trust, trail); err != nil {
		return nil, trace.Wrap(err)
	}
	return certificates, nil
}

// authenticateLogin goes by the user's record at each call, and not by the role in the
// certificate. No write commits with the returned context after either record has changed.
func (s *Server) authenticateLogin(ctx context.Context, certificate *x509.Certificate) (context.Context, actor, error) {
	certified := pki.Describe(certificate)
	by := actor{Caller: Caller{Name: loginIdentity}, person: certified.Name}
	login, err := s.openUsableSession(ctx, accounts.Login, types.NewSecret(certified.Serial))
	if trace.IsAccessDenied(err) {
		return ctx, by, trace.AccessDenied("the login of %q does not count without a passkey", certified.Name)
	}
	if trace.IsNotFound(err) {
		return ctx, by, trace.AccessDenied("the login of %q has ended", certified.Name)
	}
	if err != nil {
		return ctx, by, trace.Wrap(err)
	}
	by.Role = roleOf(login.User.Role)
	by.login = login
	ctx = backend.WithWarrant(ctx, login.Warrant())
	return backend.WithWarrant(ctx, login.User.Warrant()), by, nil
}

// roleOf is no cast, so that whoever can write a user's record does not become an admin.
func roleOf(role types.UserRole) types.Role {
	switch role {
	case types.UserEditor:
		return types.RoleEditor
	case types.UserAuditor:
		return types.RoleAuditor
	}
	return ""
}

func (s *Server) endLogin(ctx context.Context, by actor) error {
	if by.login == nil {
		return trace.BadParameter("%q is an identity and no login; an admin can revoke it", by.Name)
	}
	return s.endSession(backend.WithoutWarrants(ctx), by, by.login, "")
}
