package auth

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
)

const sessionLifetime = 12 * time.Hour

var errMustAddPasskey = &types.PasskeyError{Message: "this server requires a passkey; add one to your account first"}

// methodOf knows that the first release had passwords alone.
func methodOf(session *accounts.Holder) types.SignInMethod {
	return cmp.Or(session.Session.Method, types.SignInPassword)
}

// lacksPasskey holds for a session that would have needed one.
func (c SignInConfig) lacksPasskey(session *accounts.Holder) bool {
	return c.RequirePasskeys && session.User.IsLocal() && methodOf(session) != types.SignInPasskey
}

// rulesOut holds for a session from before other settings. One that lacks a passkey
// stays while its user has none, so that they can add it.
func (c SignInConfig) rulesOut(session *accounts.Holder) bool {
	switch method := methodOf(session); {
	case method == types.SignInPassword && c.DisablePasswords:
		return true
	case method == types.SignInSSO:
		return c.SSO == nil || c.SSO.Issuer != session.User.Issuer
	}
	return c.lacksPasskey(session) && session.User.HasPasskeys()
}

// endRuledOutSessions keeps those from coming back when the settings do.
func (s *Server) endRuledOutSessions(ctx context.Context) {
	if err := s.users.DeleteSessions(ctx, s.cfg.SignIn.rulesOut); err != nil && ctx.Err() == nil {
		s.cfg.Log.WithError(err).Warn("The sessions that the settings rule out are refused, but could not be deleted.")
	}
}

// openSession returns a session, which may be good only for adding a passkey.
func (s *Server) openSession(
	ctx context.Context, kind accounts.TicketKind, token types.Secret,
) (*accounts.Holder, error) {
	session, err := s.users.Redeem(ctx, kind, token)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if s.cfg.SignIn.rulesOut(session) {
		return nil, accounts.ErrVoid
	}
	return session, nil
}

// openUsableSession returns a session that is good for all that its user may do.
func (s *Server) openUsableSession(
	ctx context.Context, kind accounts.TicketKind, token types.Secret,
) (*accounts.Holder, error) {
	session, err := s.openSession(ctx, kind, token)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if s.cfg.SignIn.lacksPasskey(session) {
		return nil, errMustAddPasskey
	}
	return session, nil
}

func (s *Server) getSession(ctx context.Context, token types.Secret) (types.User, error) {
	session, err := s.openUsableSession(ctx, accounts.Session, token)
	if err != nil {
		return types.User{}, trace.Wrap(err)
	}
	return session.User.User, nil
}

// othersOf returns the other sessions of the same person, newest first.
func (s *Server) othersOf(ctx context.Context, session *accounts.Holder) ([]*accounts.Holder, error) {
	all, err := s.users.Sessions(ctx, session.User)
	others := slices.DeleteFunc(all, func(other *accounts.Holder) bool {
		return other.Session.ID == session.Session.ID || s.cfg.SignIn.rulesOut(other)
	})
	newestFirst := func(a, b *accounts.Holder) int { return b.Session.Created.Compare(a.Session.Created) }
	slices.SortStableFunc(others, newestFirst)
	return others, trace.Wrap(err)
}

func (s *Server) signOut(ctx context.Context, by actor, token types.Secret) error {
	session, err := s.users.Redeem(ctx, accounts.Session, token)
	if trace.IsNotFound(err) {
		return nil
	}
	if err != nil {
		return trace.Wrap(err)
	}
	return s.endSession(ctx, by, session, "")
}

// endOtherSession succeeds if there is no such session, as that was its aim.
func (s *Server) endOtherSession(ctx context.Context, by actor, token types.Secret, id string) error {
	session, err := s.openUsableSession(ctx, accounts.Session, token)
	if err != nil {
		return trace.Wrap(err)
	}
	others, err := s.othersOf(ctx, session)
	if err != nil {
		return trace.Wrap(err)
	}
	for _, other := range others {
		if other.Session.ID == id {
			return s.endSession(ctx, by, other, "of another session")
		}
	}
	return nil
}

func (s *Server) endOtherSessions(ctx context.Context, by actor, token types.Secret) error {
	return s.changeAccount(ctx, by, token, func(c *accountChange) error {
		if s.cfg.SignIn.lacksPasskey(c.session) {
			return errMustAddPasskey
		}
		c.endOtherSessions()
		c.record(events.UserLogout, "of all other sessions")
		return nil
	})
}

func (s *Server) endSession(ctx context.Context, by actor, session *accounts.Holder, message string) error {
	method := methodOf(session)
	if session.Session.CommandLine {
		method = loginMethod
	}
	a := s.newAttempt(by, method)
	a.identify(session.User.Name)
	trail := backend.Trail{Events: []types.Event{a.event(events.UserLogout, message)}}
	return trace.Wrap(s.users.DeleteTicket(ctx, session, trail))
}
