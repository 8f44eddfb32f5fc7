package accounts

import (
	"context"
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
	record userRecord
	// raw does not exist for a person who is not stored yet.
	raw backend.Record
	// subject is the entry of the index at which a newcomer from a provider was looked for.
	subject backend.Record
}

type userRecord struct {
	Role    string    `json:"role"`
	Created time.Time `json:"created"`
	// CreatedBy is the ID of the request that added the person.
	CreatedBy string `json:"created_by,omitempty"`
	// Epoch is drawn anew to void tickets. One counts only while it has the same.
	Epoch string `json:"epoch"`
	// Sealed is the password's hash, bound to the role.
	Sealed *backend.Sealed `json:"sealed,omitempty"`
	// Joined marks someone who has used their invitation, as a password does too.
	Joined bool `json:"joined,omitempty"`
	// Handle names the record of their passkeys, if they have any.
	Handle string `json:"handle,omitempty"`
	// Issuer and Subject are set if they come by single sign-on.
	Issuer  string `json:"issuer,omitempty"`
	Subject string `json:"subject,omitempty"`
}

func (r userRecord) describe(name string) types.User {
	user := types.User{Name: name, Role: types.UserRole(r.Role), Created: r.Created}
	switch {
	case r.Subject != "":
		user.Method = types.SignInSSO
		user.Issuer = r.Issuer
		user.Subject = r.Subject
	case r.Handle != "":
		user.Method = types.SignInPasskey
	case r.Sealed != nil:
		user.Method = types.SignInPassword
	default:
		user.Invited = !r.Joined
	}
	return user
}

func decodeUser(raw backend.Record) *User {
	record, _ := backend.Decode[userRecord](raw)
	return &User{User: record.describe(raw.Name(layout.Users)), record: record, raw: raw}
}

// New returns a local user who is not stored yet, and is added by the request with the given ID.
func (u *Users) New(name string, role types.UserRole, requestID string) *User {
	record := userRecord{Role: string(role), Created: u.backend.Clock.Now().UTC(), CreatedBy: requestID}
	return &User{User: record.describe(name), record: record}
}

// IsStored is false for a newcomer.
func (u *User) IsStored() bool { return u.raw.Exists() }

// IsLocal is false for someone who comes by single sign-on.
func (u *User) IsLocal() bool { return u.record.Subject == "" }

// HasPassword may hold although the password no longer signs them in.
func (u *User) HasPassword() bool { return u.record.Sealed != nil }

// HasPasskeys reports whether they have at least one.
func (u *User) HasPasskeys() bool { return u.record.Handle != "" }

// WasAddedBy reports whether the request with the given ID added them.
func (u *User) WasAddedBy(requestID string) bool {
	return requestID != "" && u.record.CreatedBy == requestID
}

// Warrant lets a person act until they are removed or reset, or get another role.
func (u *User) Warrant() backend.Warrant {
	refusal := fmt.Sprintf("the account of %q changed while the request was under way", u.Name)
	return backend.Warrant{Key: u.key(), Value: string(u.raw.Value), Refusal: refusal}
}

func (u *User) key() string { return layout.Users + u.Name }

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

// List returns a page of people.
func (u *Users) List(ctx context.Context, page types.Page) ([]types.User, string, error) {
	describe := func(record backend.Record) types.User { return decodeUser(record).User }
	return backend.ListOf(layout.Users, describe).Page(ctx, u.backend, page)
}

// PasswordHash is empty for a person who has no password.
func (u *Users) PasswordHash(ctx context.Context, user *User) (string, error) {
	if !user.HasPassword() {
		return "", nil
	}
	hash, err := u.backend.Unseal(ctx, user.key(), string(user.Role), user.record.Sealed)
	return string(hash), trace.Wrap(err)
}

// Delete deletes a person with their passkeys, which voids their tickets.
func (u *Users) Delete(ctx context.Context, user *User, trail backend.Trail) error {
	t := u.backend.Begin()
	t.IfUnchanged(user.key(), user.raw.Modified)
	t.Delete(user.key())
	if user.HasPasskeys() {
		t.Delete(layout.Passkeys + user.record.Handle)
	}
	if !user.IsLocal() {
		t.Delete(user.record.subjectKey())
	}
	return trace.Wrap(t.Commit(ctx, trail))
}
