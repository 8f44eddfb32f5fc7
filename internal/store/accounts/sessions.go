package accounts

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
)

// eachSession visits everyone's that have not expired, in browsers and on command lines.
// They are stored by their digests alone, so there is no shorter way to one person's.
func (u *Users) eachSession(ctx context.Context, visit func(*Holder) error) error {
	now := u.backend.Clock.Now()
	for _, kind := range []TicketKind{Session, Login} {
		err := u.backend.Scan(ctx, backend.Within(string(kind)), func(raw backend.Record) error {
			if holder := decodeTicket(kind, raw); now.Before(holder.ticket.Expires) {
				return visit(holder)
			}
			return nil
		})
		if err != nil {
			return trace.Wrap(err)
		}
	}
	return nil
}

// Sessions returns those of user that still hold.
func (u *Users) Sessions(ctx context.Context, user *User) ([]*Holder, error) {
	var sessions []*Holder
	err := u.eachSession(ctx, func(session *Holder) error {
		if session.ticket.User == user.Name && session.ticket.Epoch == user.record.Epoch {
			session.User = user
			sessions = append(sessions, session)
		}
		return nil
	})
	return sessions, trace.Wrap(err)
}

// FindSessions returns those of anyone's sessions that still hold, and match.
func (u *Users) FindSessions(ctx context.Context, matches func(*Holder) bool) ([]*Holder, error) {
	var found []*Holder
	err := u.eachSession(ctx, func(session *Holder) (err error) {
		session.User, err = u.Get(ctx, session.ticket.User)
		switch {
		case trace.IsNotFound(err):
			return nil
		case err != nil:
			return trace.Wrap(err)
		case session.ticket.Epoch == session.User.record.Epoch && matches(session):
			found = append(found, session)
		}
		return nil
	})
	return found, trace.Wrap(err)
}

// DeleteSessions deletes those of anyone's sessions for which mustEnd holds.
func (u *Users) DeleteSessions(ctx context.Context, mustEnd func(*Holder) bool) error {
	sessions, err := u.FindSessions(ctx, mustEnd)
	if err != nil {
		return trace.Wrap(err)
	}
	batch := backend.Batch{Begin: u.backend.Begin}
	for _, session := range sessions {
		if err := batch.Delete(ctx, session.raw.Key); err != nil {
			return trace.Wrap(err)
		}
	}
	return trace.Wrap(batch.Flush(ctx))
}
