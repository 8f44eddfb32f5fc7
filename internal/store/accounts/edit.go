package accounts

import (
	"context"
	"crypto/rand"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// Edit is one change of a person. It is stale if they have changed since the read.
type Edit struct {
	users *Users
	user  *User
	t     *backend.Txn
	after userRecord
	// passwordHash is set if there is one to seal.
	passwordHash string
	// tickets go by key. They are stored with the epoch that the edit ends in.
	tickets map[string]ticketRecord
}

// Edit begins a change of user, who may be a newcomer.
func (u *Users) Edit(user *User) *Edit {
	e := &Edit{users: u, user: user, t: u.backend.Begin(), after: user.record, tickets: map[string]ticketRecord{}}
	e.t.IfUnchanged(user.key(), user.raw.Modified)
	if user.IsStored() {
		return e
	}
	e.VoidTickets()
	// Once there has been a user, no link for the first one may work again.
	e.t.DeleteAll(backend.Within(layout.FirstUser))
	if !user.IsLocal() {
		e.t.IfUnchanged(user.record.subjectKey(), user.subject.Modified)
		e.t.Put(user.record.subjectKey(), user.Name)
	}
	return e
}

// IfFirst makes the edit stale if there is any user.
func (e *Edit) IfFirst() { e.t.IfNone(backend.Within(layout.Users)) }

// VoidTickets ends all links and sessions but those that this edit issues or keeps.
func (e *Edit) VoidTickets() { e.after.Epoch = rand.Text() }

// Issue adds a ticket.
func (e *Edit) Issue(ticket Ticket) { e.tickets[ticket.key()] = ticket.record() }

// Keep stores a session again, with its method as it is now. The edit is stale if
// the session has ended meanwhile.
func (e *Edit) Keep(session *Holder) {
	record := session.ticket
	record.Method = session.Session.Method
	e.t.IfUnchanged(session.raw.Key, session.raw.Modified)
	e.tickets[session.raw.Key] = record
}

// Join uses up their invitations.
func (e *Edit) Join() {
	e.VoidTickets()
	e.after.Joined = true
}

// Reset takes away their password, passkeys and tickets.
func (e *Edit) Reset() {
	e.VoidTickets()
	e.after.Joined = false
	e.after.Sealed = nil
	if e.user.HasPasskeys() {
		e.t.Delete(layout.Passkeys + e.after.Handle)
		e.after.Handle = ""
	}
}

// SetPassword gives them the password with the given hash.
func (e *Edit) SetPassword(hash string) { e.passwordHash = hash }

// SetRole gives them another role. Their password is sealed anew, as it is bound to that.
func (e *Edit) SetRole(ctx context.Context, role types.UserRole) (err error) {
	e.after.Role = string(role)
	e.passwordHash, err = e.users.PasswordHash(ctx, e.user)
	return trace.Wrap(err)
}

// SetPasskeys stores passkeys that were read and then changed.
func (e *Edit) SetPasskeys(passkeys *Passkeys) {
	key := layout.Passkeys + passkeys.Handle
	e.t.IfUnchanged(key, passkeys.modified)
	if len(passkeys.Keys) == 0 {
		e.t.Delete(key)
		e.after.Handle = ""
		return
	}
	e.t.Put(key, backend.Encode(passkeysRecord{User: e.user.Name, Keys: passkeys.Keys}))
	e.after.Handle = passkeys.Handle
}

// Commit stores the edit, and returns the person as they are after it.
func (e *Edit) Commit(ctx context.Context, trail backend.Trail) (types.User, error) {
	if e.passwordHash != "" {
		sealed, err := e.t.Seal(e.user.key(), e.after.Role, []byte(e.passwordHash))
		if err != nil {
			return types.User{}, trace.Wrap(err)
		}
		e.after.Sealed = sealed
	}
	e.t.Put(e.user.key(), backend.Encode(e.after))
	for key, ticket := range e.tickets {
		e.t.Put(key, ticket.encodeFor(e.user.Name, e.after.Epoch))
	}
	if err := e.t.Commit(ctx, trail); err != nil {
		return types.User{}, trace.Wrap(err)
	}
	return e.after.describe(e.user.Name), nil
}
