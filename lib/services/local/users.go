package local

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// User is a stored person, as of one read.
type User struct {
	types.User
	// CreatedBy is the ID of the request that added the person.
	CreatedBy string

	epoch    string
	password *sealed
	modified int64
}

type userRecord struct {
	Role      string    `json:"role"`
	Created   time.Time `json:"created"`
	CreatedBy string    `json:"created_by,omitempty"`
	// Epoch is drawn at each write. A ticket counts only while it has the same one.
	Epoch string `json:"epoch"`
	// Sealed is the password's hash, bound to the role.
	Sealed *sealed `json:"sealed,omitempty"`
}

func (s *Store) decodeUser(kv keyValue) *User {
	r, _ := decode[userRecord](kv)
	return &User{
		User:      types.User{Name: s.rel(kv, usersDir), Role: types.UserRole(r.Role), Created: r.Created, Invited: r.Sealed == nil},
		CreatedBy: r.CreatedBy, epoch: r.Epoch, password: r.Sealed, modified: kv.ModRevision,
	}
}

// GetUser returns the person called name.
func (s *Store) GetUser(ctx context.Context, name string) (*User, error) {
	kv, err := s.get(ctx, usersDir+name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if kv == nil {
		return nil, trace.NotFound("user %q does not exist", name)
	}
	return s.decodeUser(kv), nil
}

// ListUsers returns a page of people.
func (s *Store) ListUsers(ctx context.Context, page types.Page) ([]types.User, string, error) {
	return listPage(ctx, s, usersDir, page, false, each(func(kv keyValue) types.User { return s.decodeUser(kv).User }))
}

// PasswordHash returns the hash of a person who has a password.
func (s *Store) PasswordHash(ctx context.Context, user *User) (string, error) {
	hash, err := s.unseal(ctx, usersDir+user.Name, string(user.Role), user.password)
	return string(hash), trace.Wrap(err)
}

// UserWrite creates or rewrites a person. That voids all their tickets, and
// issues one new one.
type UserWrite struct {
	// User is new, or as it was read.
	User *User
	// PasswordHash is empty to leave the person without a password.
	PasswordHash string
	Ticket       Ticket
	// First makes the write stale if there is any user.
	First bool
}

// PutUser carries out a write, which is stale if the person changed since the read.
func (s *Store) PutUser(ctx context.Context, write UserWrite, trail Trail) (err error) {
	user, key := write.User, usersDir+write.User.Name
	record := userRecord{Role: string(user.Role), Created: user.Created, CreatedBy: user.CreatedBy, Epoch: rand.Text()}
	t := s.begin()
	t.ifUnchanged(key, user.modified)
	if write.First {
		t.ifNone(within(usersDir))
	}
	if user.modified == 0 {
		// Once there has been a user, no link for the first one may work again.
		t.deleteAll(within(firstUserDir))
	}
	if write.PasswordHash != "" {
		if record.Sealed, err = t.seal(key, record.Role, []byte(write.PasswordHash)); err != nil {
			return trace.Wrap(err)
		}
	}
	t.put(key, encode(record))
	t.putTicket(write.Ticket, user.Name, record.Epoch)
	return trace.Wrap(t.commit(ctx, trail))
}

// DeleteUser deletes a person, which voids their tickets.
func (s *Store) DeleteUser(ctx context.Context, user *User, trail Trail) error {
	t := s.begin()
	t.ifUnchanged(usersDir+user.Name, user.modified)
	t.delete(usersDir + user.Name)
	return trace.Wrap(t.commit(ctx, trail))
}
