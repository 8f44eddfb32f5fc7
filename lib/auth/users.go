package auth

import (
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

const (
	invitationLifetime = 24 * time.Hour
	sessionLifetime    = 12 * time.Hour
)

// userName makes names the same in any case, as people expect of a sign-in form.
func userName(name string) string { return strings.ToLower(strings.TrimSpace(name)) }

func (s *Server) ticket(kind local.TicketKind) local.Ticket {
	lifetime := invitationLifetime
	if kind == local.Session {
		lifetime = sessionLifetime
	}
	return local.Ticket{Kind: kind, Token: types.NewSecret(rand.Text()), Expires: s.cfg.Clock.Now().Add(lifetime)}
}

func grant(ticket local.Ticket, user types.User) types.Grant {
	return types.Grant{Token: ticket.Token, Expires: ticket.Expires, User: user}
}

// InviteFirstUser returns an invitation with which someone picks a name and
// becomes the first editor. If there is any user it fails as already existing.
func (s *Server) InviteFirstUser(ctx context.Context) (types.Grant, error) {
	ticket := s.ticket(local.FirstUser)
	err := s.store.PutTicket(ctx, ticket, nil, local.Trail{})
	if errors.Is(err, local.ErrStale) {
		return types.Grant{}, trace.AlreadyExists("there are users already")
	}
	return grant(ticket, types.User{Role: types.UserEditor}), trace.Wrap(err)
}

func (s *Server) createUser(ctx context.Context, by actor, name string, role types.UserRole) (types.Grant, error) {
	name = userName(name)
	if err := types.CheckName("name", name); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	if role != types.UserEditor && role != types.UserAuditor {
		return types.Grant{}, types.BadField("role", "must be %s or %s", types.UserEditor, types.UserAuditor)
	}
	for {
		ticket := s.ticket(local.Invitation)
		user, err := s.store.GetUser(ctx, name)
		switch {
		case trace.IsNotFound(err):
			user = &local.User{User: types.User{Name: name, Role: role, Created: s.cfg.Clock.Now().UTC(), Invited: true}, CreatedBy: by.requestID}
			err = s.store.PutUser(ctx, local.UserWrite{User: user, Ticket: ticket}, s.trail(by, events.UserCreate, name, "as "+string(role)))
		case err != nil:
			return types.Grant{}, trace.Wrap(err)
		case by.requestID != "" && user.CreatedBy == by.requestID && user.Invited:
			// The reply was lost, and a receipt must not hold the invitation.
			err = s.store.PutTicket(ctx, ticket, user, local.Trail{})
		default:
			return types.Grant{}, trace.AlreadyExists("user %q already exists", name)
		}
		if !errors.Is(err, local.ErrStale) {
			return grant(ticket, user.User), trace.Wrap(err)
		}
	}
}

func (s *Server) resetUser(ctx context.Context, by actor, name string) (types.Grant, error) {
	for {
		user, err := s.store.GetUser(ctx, userName(name))
		if err != nil {
			return types.Grant{}, trace.Wrap(err)
		}
		ticket := s.ticket(local.Invitation)
		user.Invited = true
		err = s.store.PutUser(ctx, local.UserWrite{User: user, Ticket: ticket}, s.trail(by, events.UserReset, user.Name, ""))
		if !errors.Is(err, local.ErrStale) {
			return grant(ticket, user.User), trace.Wrap(err)
		}
	}
}

func (s *Server) deleteUser(ctx context.Context, by actor, name string) error {
	return s.remove(ctx, by, "delete user "+name, func(requestID string) error {
		user, err := s.store.GetUser(ctx, userName(name))
		if err != nil {
			return trace.Wrap(err)
		}
		trail := s.trail(by, events.UserDelete, user.Name, "")
		trail.RequestID = requestID
		return s.store.DeleteUser(ctx, user, trail)
	})
}

// invitee returns whom an invitation is for, which for the first user is nil.
func (s *Server) invitee(ctx context.Context, token types.Secret) (*local.User, error) {
	user, err := s.store.Redeem(ctx, local.Invitation, token)
	if trace.IsNotFound(err) {
		user, err = s.store.Redeem(ctx, local.FirstUser, token)
	}
	return user, trace.Wrap(err)
}

func (s *Server) getInvitation(ctx context.Context, token types.Secret) (types.User, error) {
	user, err := s.invitee(ctx, token)
	if user == nil {
		return types.User{Role: types.UserEditor}, trace.Wrap(err)
	}
	return user.User, nil
}

func (s *Server) acceptInvitation(ctx context.Context, by actor, token types.Secret, req types.SignInRequest) (types.Grant, error) {
	for {
		user, err := s.invitee(ctx, token)
		if err != nil {
			return types.Grant{}, trace.Wrap(err)
		}
		write := local.UserWrite{User: user, Ticket: s.ticket(local.Session), First: user == nil}
		eventType, message := events.UserPassword, ""
		if write.First {
			write.User = &local.User{User: types.User{Name: userName(req.Name), Role: types.UserEditor, Created: s.cfg.Clock.Now().UTC()}}
			if err := types.CheckName("name", write.User.Name); err != nil {
				return types.Grant{}, trace.Wrap(err)
			}
			eventType, message = events.UserCreate, "as the first editor"
		}
		if write.PasswordHash, err = s.signIns.hasher.Hash(ctx, req.Password); err != nil {
			return types.Grant{}, trace.Wrap(err)
		}
		by.person, write.User.Invited = write.User.Name, false
		err = s.store.PutUser(ctx, write, s.trail(by, eventType, by.person, message))
		if !errors.Is(err, local.ErrStale) {
			return grant(write.Ticket, write.User.User), trace.Wrap(err)
		}
	}
}
