package auth

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

const invitationLifetime = 24 * time.Hour

// invite issues a link. write stores it and returns whom it is for. If that is
// stale, it is called again with a new one.
func (s *Server) invite(
	ctx context.Context, kind accounts.TicketKind, write func(accounts.Ticket) (types.User, error),
) (types.Grant, error) {
	return backend.RetryValue(ctx, func() (types.Grant, error) {
		ticket := accounts.Ticket{
			Kind:    kind,
			Token:   types.NewSecret(rand.Text()),
			Expires: s.cfg.Clock.Now().Add(invitationLifetime),
		}
		user, err := write(ticket)
		if err != nil {
			return types.Grant{}, trace.Wrap(err)
		}
		return types.Grant{Token: ticket.Token, Expires: ticket.Expires, User: user}, nil
	})
}

// nextEditor is whom the invitation for the first user is for. They pick their name.
var nextEditor = types.User{Role: types.UserEditor}

// InviteFirstUser returns an invitation with which someone picks a name and
// becomes the first editor. If there is any user it fails as already existing.
func (s *Server) InviteFirstUser(ctx context.Context) (types.Grant, error) {
	return s.invite(ctx, accounts.FirstUser, func(ticket accounts.Ticket) (types.User, error) {
		err := s.users.PutFirstTicket(ctx, ticket)
		if errors.Is(err, services.ErrStale) {
			return types.User{}, trace.AlreadyExists("there are users already")
		}
		return nextEditor, trace.Wrap(err)
	})
}

// invitee returns whom an invitation is for, or nil if that is the first user.
func (s *Server) invitee(ctx context.Context, token types.Secret) (*accounts.User, error) {
	holder, err := s.users.Redeem(ctx, accounts.Invitation, token)
	if trace.IsNotFound(err) {
		holder, err = s.users.Redeem(ctx, accounts.FirstUser, token)
	}
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return holder.User, nil
}

func (s *Server) getInvitation(ctx context.Context, by actor, token types.Secret) (types.User, error) {
	user, err := s.invitee(ctx, token)
	switch {
	case err != nil:
		return types.User{}, s.newAttempt(by, types.SignInLink).end(ctx, err)
	case user == nil:
		return nextEditor, nil
	}
	return user.User, nil
}

func (s *Server) signInWithLink(
	ctx context.Context, by actor, token types.Secret, req types.SignInRequest,
) (types.Grant, error) {
	a := s.newAttempt(by, types.SignInLink)
	session, err := backend.RetryValue(ctx, func() (types.Grant, error) { return a.withLink(ctx, token, req) })
	return session, a.end(ctx, err)
}

func (a *attempt) withLink(ctx context.Context, token types.Secret, req types.SignInRequest) (types.Grant, error) {
	s := a.server
	user, err := s.invitee(ctx, token)
	if err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	isFirst := user == nil
	if isFirst {
		user = s.users.New(userName(req.Name), nextEditor.Role, "")
		if err := s.checkNewUsersName(ctx, user.Name); err != nil {
			return types.Grant{}, trace.Wrap(err)
		}
	}
	a.identify(user.Name)
	edit := s.users.Edit(user)
	edit.Join()

	choosesPassword := user.IsLocal() && !s.cfg.SignIn.DisablePasswords
	if choosesPassword {
		hash, err := s.hashNewPassword(ctx, user.Name, req.Password)
		if err != nil {
			return types.Grant{}, trace.Wrap(err)
		}
		edit.SetPassword(hash)
	}
	switch {
	case isFirst:
		edit.IfFirst()
		return a.commit(ctx, edit, a.event(events.UserCreate, "as the first editor"))
	case choosesPassword:
		return a.commit(ctx, edit, a.event(events.UserPassword, ""))
	}
	return a.commit(ctx, edit)
}
