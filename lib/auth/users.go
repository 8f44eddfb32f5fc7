package auth

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// userName makes names the same in any case, as people expect of a sign-in form.
func userName(name string) string { return strings.ToLower(strings.TrimSpace(name)) }

func checkUserRole(role types.UserRole) error {
	if roleOf(role) == "" {
		return types.BadField("role", "must be %s or %s", types.UserEditor, types.UserAuditor)
	}
	return nil
}

// findUser is for an admin, who may have left out the mark of single sign-on.
func (s *Server) findUser(ctx context.Context, name string) (*accounts.User, error) {
	name = userName(name)
	user, err := s.users.Get(ctx, name)
	if !trace.IsNotFound(err) {
		return user, trace.Wrap(err)
	}
	if meant, err := s.users.Get(ctx, types.SSOPrefix+name); err == nil {
		return nil, trace.NotFound("user %q does not exist, but %q does", name, meant.Name)
	}
	return nil, trace.Wrap(err)
}

func (s *Server) createUser(ctx context.Context, by actor, name string, role types.UserRole) (types.Grant, error) {
	name = userName(name)
	if err := cmp.Or(s.checkNewUsersName(ctx, name), checkUserRole(role)); err != nil {
		return types.Grant{}, trace.Wrap(err)
	}
	return s.invite(ctx, accounts.Invitation, func(invitation accounts.Ticket) (types.User, error) {
		user, err := s.users.Get(ctx, name)
		if trace.IsNotFound(err) {
			edit := s.users.Edit(s.users.New(name, role, by.requestID))
			edit.Issue(invitation)
			return edit.Commit(ctx, s.trail(by.audited(), events.UserCreate, name, "as "+string(role)))
		}
		if err != nil {
			return types.User{}, trace.Wrap(err)
		}
		// A receipt must not hold the invitation, so a repeated request gets a further one.
		replyWasLost := user.WasAddedBy(by.requestID) && user.Invited
		if !replyWasLost {
			return types.User{}, trace.AlreadyExists("user %q already exists", name)
		}
		return user.User, s.users.PutTicket(ctx, invitation, user, backend.Trail{})
	})
}

func (s *Server) resetUser(ctx context.Context, by actor, name string) (types.Grant, error) {
	return s.invite(ctx, accounts.Invitation, func(invitation accounts.Ticket) (types.User, error) {
		user, err := s.findUser(ctx, name)
		if err != nil {
			return types.User{}, trace.Wrap(err)
		}
		edit := s.users.Edit(user)
		edit.Reset()
		edit.Issue(invitation)
		return edit.Commit(ctx, s.trail(by.audited(), events.UserReset, user.Name, ""))
	})
}

func (s *Server) setUserRole(ctx context.Context, by actor, name string, role types.UserRole) (types.User, error) {
	if err := checkUserRole(role); err != nil {
		return types.User{}, trace.Wrap(err)
	}
	return backend.RetryValue(ctx, func() (types.User, error) {
		user, err := s.findUser(ctx, name)
		if err != nil {
			return types.User{}, trace.Wrap(err)
		}
		if user.Role == role {
			return user.User, nil
		}
		edit := s.users.Edit(user)
		if err := edit.SetRole(ctx, role); err != nil {
			return types.User{}, trace.Wrap(err)
		}
		return edit.Commit(ctx, s.trail(by.audited(), events.UserRole, user.Name, roleChange(user.Role, role)))
	})
}

func roleChange(from, to types.UserRole) string { return fmt.Sprintf("from %s to %s", from, to) }

func (s *Server) deleteUser(ctx context.Context, by actor, name string) error {
	return s.remove(ctx, by, "delete user "+name, func(by services.Actor) error {
		user, err := s.findUser(ctx, name)
		if err != nil {
			return trace.Wrap(err)
		}
		return s.users.Delete(ctx, user, s.trail(by, events.UserDelete, user.Name, ""))
	})
}
