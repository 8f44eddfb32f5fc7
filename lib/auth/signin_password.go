package auth

import (
	"context"
	"errors"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/util/password"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
)

var errPasswordsOff = &trace.AccessDeniedError{Message: "passwords are turned off on this server"}

func (s *Server) signInWithPassword(ctx context.Context, by actor, req types.SignInRequest) (types.Grant, error) {
	a := s.newAttempt(by, types.SignInPassword)
	session, err := a.withPassword(ctx, text.Clip(userName(req.Name), types.MaxNameBytes), req.Password)
	return session, a.end(ctx, err)
}

func (a *attempt) withPassword(ctx context.Context, name string, given types.Secret) (types.Grant, error) {
	user, err := a.checkPassword(ctx, name, given)
	if err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	if user.HasPasskeys() {
		return types.Grant{}, &types.PasskeyError{Message: "this account has a passkey, so its password is not enough"}
	}
	if err := a.takeSession(); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	session := a.newSession()
	trail := backend.Trail{Events: []types.Event{a.event(events.UserLogin, "")}}
	if err := a.server.users.PutTicket(ctx, session, user, trail); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	return types.Grant{Token: session.Token, Expires: session.Expires, User: user.User}, nil
}

// checkPassword returns the user called name if given is their password. It answers
// alike, and takes as long, for a name that is nobody's.
func (a *attempt) checkPassword(ctx context.Context, name string, given types.Secret) (*accounts.User, error) {
	s := a.server
	if s.cfg.SignIn.DisablePasswords {
		return nil, errPasswordsOff
	}
	var hash string
	user, err := s.users.Get(ctx, name)
	if err == nil {
		a.identify(user.Name)
		hash, err = s.users.PasswordHash(ctx, user)
	}
	if err != nil && !trace.IsNotFound(err) {
		return nil, trace.Wrap(err)
	}

	// The tightest limit is on a name from one address, so that one stranger cannot lock a person out.
	fromOneAddress := accounts.Limit{Key: a.addressLimit().Key + " of " + name, Burst: 5, Interval: time.Minute}
	fromAnywhere := accounts.Limit{Key: "password of " + name, Burst: 30, Interval: 20 * time.Second}
	if err := a.takeTurns(ctx, fromOneAddress, fromAnywhere); err != nil {
		return nil, trace.Wrap(err)
	}
	matches, err := s.signIns.hasher.Verify(ctx, given, hash)
	if err == nil && !matches {
		return nil, errWrongPassword
	}
	a.refundTurns(ctx)
	return user, trace.Wrap(err)
}

var errWrongPassword = &trace.AccessDeniedError{Message: "wrong name or password"}

// hashNewPassword refuses one that is easy to guess.
func (s *Server) hashNewPassword(ctx context.Context, user string, chosen types.Secret) (string, error) {
	if err := password.Check(chosen, user); err != nil {
		return "", trace.Wrap(err)
	}
	return s.signIns.hasher.Hash(ctx, chosen)
}

func (s *Server) changePassword(ctx context.Context, by actor, change types.PasswordChange) error {
	session, err := s.openUsableSession(ctx, accounts.Session, change.Session)
	if err != nil {
		return trace.Wrap(err)
	}
	a := s.newAttempt(by, types.SignInPassword)
	a.eventType = events.UserPassword
	a.identify(session.User.Name)
	err = a.changePassword(ctx, session.User.Name, change)
	if errors.Is(err, errWrongPassword) {
		_ = a.end(ctx, trace.AccessDenied("the current one was wrong"))
		return types.BadField("current_password", "is wrong")
	}
	return a.end(ctx, err)
}

func (a *attempt) changePassword(ctx context.Context, name string, change types.PasswordChange) error {
	if _, err := a.checkPassword(ctx, name, change.Current); err != nil {
		return trace.Wrap(err)
	}
	if change.New.Equal(change.Current) {
		return types.BadField("password", "is the one that you have now")
	}
	hash, err := a.server.hashNewPassword(ctx, name, change.New)
	if err != nil {
		return trace.Wrap(err)
	}
	return a.server.changeAccount(ctx, a.by, change.Session, func(c *accountChange) error {
		c.edit.SetPassword(hash)
		c.endOtherSessions()
		c.record(events.UserPassword, "")
		return nil
	})
}
