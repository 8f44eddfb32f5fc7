package auth

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	invitationLifetime = 24 * time.Hour
	sessionLifetime    = 12 * time.Hour
)

// userName makes names the same in any case, as people expect of a sign-in form.
func userName(name string) string { return strings.ToLower(strings.TrimSpace(name)) }

func (s *Server) newTicket(kind accounts.TicketKind) accounts.Ticket {
	lifetime := invitationLifetime
	if kind == accounts.Session {
		lifetime = sessionLifetime
	}
	return accounts.Ticket{
		Kind:    kind,
		Token:   types.NewSecret(rand.Text()),
		Expires: s.cfg.Clock.Now().Add(lifetime),
	}
}

// grant issues a ticket. write stores it and returns whom it is for. If that is
// stale, it is called again with a new ticket.
func (s *Server) grant(
	ctx context.Context, kind accounts.TicketKind, write func(accounts.Ticket) (*accounts.User, error),
) (types.Grant, error) {
	return backend.RetryValue(ctx, func() (types.Grant, error) {
		ticket := s.newTicket(kind)
		user, err := write(ticket)
		if err != nil {
			return types.Grant{}, trace.Wrap(err)
		}
		return types.Grant{Token: ticket.Token, Expires: ticket.Expires, User: user.User}, nil
	})
}

// nextEditor is whom the invitation for the first user is for. They pick their name.
func nextEditor() *accounts.User { return &accounts.User{User: types.User{Role: types.UserEditor}} }

// InviteFirstUser returns an invitation with which someone picks a name and
// becomes the first editor. If there is any user it fails as already existing.
func (s *Server) InviteFirstUser(ctx context.Context) (types.Grant, error) {
	return s.grant(ctx, accounts.FirstUser, func(ticket accounts.Ticket) (*accounts.User, error) {
		err := s.users.PutFirstTicket(ctx, ticket)
		if errors.Is(err, services.ErrStale) {
			return nil, trace.AlreadyExists("there are users already")
		}
		return nextEditor(), trace.Wrap(err)
	})
}

func (s *Server) newUser(name string, role types.UserRole) *accounts.User {
	return &accounts.User{User: types.User{Name: name, Role: role, Created: s.cfg.Clock.Now().UTC(), Invited: true}}
}

func (s *Server) createUser(ctx context.Context, by actor, name string, role types.UserRole) (types.Grant, error) {
	name = userName(name)
	if err := types.CheckName("name", name); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	if role != types.UserEditor && role != types.UserAuditor {
		return types.Grant{}, types.BadField("role", "must be %s or %s", types.UserEditor, types.UserAuditor)
	}
	return s.grant(ctx, accounts.Invitation, func(ticket accounts.Ticket) (*accounts.User, error) {
		user, err := s.users.Get(ctx, name)
		if trace.IsNotFound(err) {
			user = s.newUser(name, role)
			user.CreatedBy = by.requestID
			trail := s.trail(by.audited(), events.UserCreate, name, "as "+string(role))
			return user, s.users.Put(ctx, accounts.UserWrite{User: user, Ticket: ticket}, trail)
		}
		if err != nil {
			return nil, trace.Wrap(err)
		}
		// A receipt must not hold the invitation, so a repeated request gets a further one.
		replyWasLost := by.requestID != "" && user.CreatedBy == by.requestID && user.Invited
		if !replyWasLost {
			return nil, trace.AlreadyExists("user %q already exists", name)
		}
		return user, s.users.PutTicket(ctx, ticket, user, backend.Trail{})
	})
}

func (s *Server) resetUser(ctx context.Context, by actor, name string) (types.Grant, error) {
	return s.grant(ctx, accounts.Invitation, func(ticket accounts.Ticket) (*accounts.User, error) {
		user, err := s.users.Get(ctx, userName(name))
		if err != nil {
			return nil, trace.Wrap(err)
		}
		user.Invited = true
		trail := s.trail(by.audited(), events.UserReset, user.Name, "")
		return user, s.users.Put(ctx, accounts.UserWrite{User: user, Ticket: ticket}, trail)
	})
}

func (s *Server) deleteUser(ctx context.Context, by actor, name string) error {
	return s.remove(ctx, by, "delete user "+name, func(by services.Actor) error {
		user, err := s.users.Get(ctx, userName(name))
		if err != nil {
			return trace.Wrap(err)
		}
		return s.users.Delete(ctx, user, s.trail(by, events.UserDelete, user.Name, ""))
	})
}

// invitee returns whom an invitation is for. The first user has no name yet.
func (s *Server) invitee(ctx context.Context, token types.Secret) (user *accounts.User, isFirst bool, err error) {
	user, err = s.users.Redeem(ctx, accounts.Invitation, token)
	if !trace.IsNotFound(err) {
		return user, false, trace.Wrap(err)
	}
	if _, err := s.users.Redeem(ctx, accounts.FirstUser, token); err != nil {
		return nil, false, trace.Wrap(err)
	}
	return nextEditor(), true, nil
}

func (s *Server) getInvitation(ctx context.Context, token types.Secret) (types.User, error) {
	user, _, err := s.invitee(ctx, token)
	if err != nil {
		return types.User{}, trace.Wrap(err)
	}
	return user.User, nil
}

func (s *Server) acceptInvitation(
	ctx context.Context, by actor, token types.Secret, req types.SignInRequest,
) (types.Grant, error) {
	return s.grant(ctx, accounts.Session, func(session accounts.Ticket) (*accounts.User, error) {
		user, isFirst, err := s.invitee(ctx, token)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		eventType, message := events.UserPassword, ""
		if isFirst {
			user = s.newUser(userName(req.Name), user.Role)
			if err := types.CheckName("name", user.Name); err != nil {
				return nil, trace.Wrap(err)
			}
			eventType, message = events.UserCreate, "as the first editor"
		}
		hash, err := s.signIns.hasher.Hash(ctx, req.Password)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		user.Invited = false
		by.person = user.Name
		write := accounts.UserWrite{User: user, PasswordHash: hash, Ticket: session, First: isFirst}
		return user, s.users.Put(ctx, write, s.trail(by.audited(), eventType, user.Name, message))
	})
}
