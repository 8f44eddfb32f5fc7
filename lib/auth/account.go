package auth

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
)

func (s *Server) getAccount(ctx context.Context, token types.Secret) (types.Account, error) {
	session, err := s.openSession(ctx, accounts.Session, token)
	if err != nil {
		return types.Account{}, trace.Wrap(err)
	}
	account := types.Account{
		User:              session.User.User,
		Session:           session.Session,
		MustAddPasskey:    s.cfg.SignIn.lacksPasskey(session),
		MayChangePasskeys: s.mayChangePasskeys(session) == nil,
	}
	if account.MustAddPasskey {
		return account, nil
	}
	account.MayChangePassword = s.canUsePassword(session.User)

	passkeys, err := s.users.PasskeysOf(ctx, session.User)
	if err != nil {
		return types.Account{}, trace.Wrap(err)
	}
	for _, key := range passkeys.Keys {
		account.Passkeys = append(account.Passkeys, key.Describe())
	}
	others, err := s.othersOf(ctx, session)
	for _, other := range others {
		account.Others = append(account.Others, other.Session)
	}
	return account, trace.Wrap(err)
}

func (s *Server) canUsePassword(user *accounts.User) bool {
	return user.HasPassword() && !s.cfg.SignIn.DisablePasswords
}

// accountChange is what a person does to their own account, from one of their sessions.
type accountChange struct {
	session *accounts.Holder
	edit    *accounts.Edit
	author  *attempt
	trail   backend.Trail
}

// changeAccount commits what plan makes of the account, and calls it again if that is stale.
// The session may be one that must first add a passkey.
func (s *Server) changeAccount(
	ctx context.Context, by actor, token types.Secret, plan func(*accountChange) error,
) error {
	return backend.Retry(ctx, func() error {
		session, err := s.openSession(ctx, accounts.Session, token)
		if err != nil {
			return trace.Wrap(err)
		}
		author := s.newAttempt(by, methodOf(session))
		author.identify(session.User.Name)
		c := &accountChange{session: session, edit: s.users.Edit(session.User), author: author}
		if err := s.allow(ctx, author.by, "changes of an account"); err != nil {
			return trace.Wrap(err)
		}
		if err := plan(c); err != nil {
			return trace.Wrap(err)
		}
		c.edit.Keep(session)
		_, err = c.edit.Commit(ctx, c.trail)
		return trace.Wrap(err)
	})
}

func (c *accountChange) endOtherSessions() { c.edit.VoidTickets() }

func (c *accountChange) record(eventType, message string) {
	c.trail.Events = append(c.trail.Events, c.author.event(eventType, message))
}
