package accounts

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// Users stores people and their tickets.
type Users struct{ backend *backend.Backend }

// NewUsers returns the people of a store.
func NewUsers(b *backend.Backend) *Users { return &Users{backend: b} }

// User is a stored person, as of one read.
type User struct {
	types.User
	// CreatedBy is the ID of the request that added the person.
	CreatedBy string

	epoch    string
	password *backend.Sealed
	// modified is 0 for a person who is not stored yet.
	modified int64
}

type userRecord struct {
	Role      string    `json:"role"`
	Created   time.Time `json:"created"`
	CreatedBy string    `json:"created_by,omitempty"`
	// Epoch is drawn at each write. A ticket counts only while it has the same one.
	Epoch string `json:"epoch"`
	// Sealed is the password's hash, bound to the role.
	Sealed *backend.Sealed `json:"sealed,omitempty"`
}

func decodeUser(record backend.Record) *User {
	stored, _ := backend.Decode[userRecord](record)
	return &User{
		User: types.User{
			Name:    record.Name(layout.Users),
			Role:    types.UserRole(stored.Role),
			Created: stored.Created,
			Invited: stored.Sealed == nil,
		},
		CreatedBy: stored.CreatedBy,
		epoch:     stored.Epoch,
		password:  stored.Sealed,
		modified:  record.Modified,
	}
}

// Get returns the person called name.
func (u *Users) Get(ctx context.Context, name string) (*User, error) {
	record, err := u.backend.Get(ctx, layout.Users+name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if !record.Exists() {
		return nil, trace.NotFound("user %q does not exist", name)
	}
	return decodeUser(record), nil
}

// Warrant returns what lets a person act until they are removed or reset.
func (u *Users) Warrant(ctx context.Context, name string) (_ backend.Warrant, exists bool, err error) {
	record, err := u.backend.Get(ctx, layout.Users+name)
	refusal := fmt.Sprintf("the account of %q changed while the request was under way", name)
	warrant := backend.Warrant{Key: record.Key, Value: string(record.Value), Refusal: refusal}
	return warrant, record.Exists(), trace.Wrap(err)
}

// List returns a page of people.
func (u *Users) List(ctx context.Context, page types.Page) ([]types.User, string, error) {
	describe := func(record backend.Record) types.User { return decodeUser(record).User }
	return backend.ListOf(layout.Users, describe).Page(ctx, u.backend, page)
}

// PasswordHash returns the hash of a person who has a password.
func (u *Users) PasswordHash(ctx context.Context, user *User) (string, error) {
	hash, err := u.backend.Unseal(ctx, layout.Users+user.Name, string(user.Role), user.password)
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

// Put carries out a write, which is stale if the person changed since the read.
func (u *Users) Put(ctx context.Context, write UserWrite, trail backend.Trail) error {
	user := write.User
	key := layout.Users + user.Name
	record := userRecord{
		Role:      string(user.Role),
		Created:   user.Created,
		CreatedBy: user.CreatedBy,
		Epoch:     rand.Text(),
	}
	t := u.backend.Begin()
	t.IfUnchanged(key, user.modified)
	if write.First {
		t.IfNone(backend.Within(layout.Users))
	}
	if user.modified == 0 {
		// Once there has been a user, no link for the first one may work again.
		t.DeleteAll(backend.Within(layout.FirstUser))
	}
	if write.PasswordHash != "" {
		sealed, err := t.Seal(key, record.Role, []byte(write.PasswordHash))
		if err != nil {
			return trace.Wrap(err)
		}
		record.Sealed = sealed
	}
	t.Put(key, backend.Encode(record))
	putTicket(t, write.Ticket, user.Name, record.Epoch)
	return trace.Wrap(t.Commit(ctx, trail))
}

// Delete deletes a person, which voids their tickets.
func (u *Users) Delete(ctx context.Context, user *User, trail backend.Trail) error {
	t := u.backend.Begin()
	t.IfUnchanged(layout.Users+user.Name, user.modified)
	t.Delete(layout.Users + user.Name)
	return trace.Wrap(t.Commit(ctx, trail))
}
