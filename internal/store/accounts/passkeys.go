package accounts

import (
	"cmp"
	"context"
	"encoding/base64"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// Passkeys are all of one person's, as of one read.
type Passkeys struct {
	// Handle is the name by which authenticators know the person. It tells nothing of them.
	Handle string
	Keys   []Passkey
	// modified is 0 if they have none.
	modified int64
}

// Passkey is the public half of one.
type Passkey struct {
	ID        []byte    `json:"id"`
	PublicKey []byte    `json:"public_key"`
	Name      string    `json:"name"`
	Host      string    `json:"host"`
	Created   time.Time `json:"created"`
	LastUsed  time.Time `json:"last_used,omitzero"`
	// Flags and Counter are the authenticator's, as of the last use.
	Flags   byte   `json:"flags"`
	Counter uint32 `json:"counter"`
}

type passkeysRecord struct {
	User string    `json:"user"`
	Keys []Passkey `json:"keys"`
}

// Describe leaves out what only a verification needs.
func (p Passkey) Describe() types.Passkey {
	return types.Passkey{
		ID:       base64.RawURLEncoding.EncodeToString(p.ID),
		Name:     p.Name,
		Host:     p.Host,
		Created:  p.Created,
		LastUsed: p.LastUsed,
	}
}

// PasskeysOf returns a person's passkeys. If they have none, it has the handle for their first.
func (u *Users) PasskeysOf(ctx context.Context, user *User) (*Passkeys, error) {
	// The handle must be known before anything is stored, and the epoch is random already.
	unused := digest(types.NewSecret("handle " + user.record.Epoch))[:32]
	passkeys, _, err := u.readPasskeys(ctx, cmp.Or(user.record.Handle, unused))
	return passkeys, trace.Wrap(err)
}

// PasskeyOwner returns the person with the given handle, and their passkeys.
func (u *Users) PasskeyOwner(ctx context.Context, handle string) (*User, *Passkeys, error) {
	passkeys, owner, err := u.readPasskeys(ctx, handle)
	if err != nil {
		return nil, nil, trace.Wrap(err)
	}
	user, err := u.Get(ctx, owner)
	if err != nil {
		return nil, nil, trace.Wrap(err)
	}
	if user.record.Handle != handle {
		return nil, nil, trace.NotFound("user %q no longer has those passkeys", owner)
	}
	return user, passkeys, nil
}

func (u *Users) readPasskeys(ctx context.Context, handle string) (_ *Passkeys, owner string, _ error) {
	raw, err := u.backend.Get(ctx, layout.Passkeys+handle)
	if err != nil {
		return nil, "", trace.Wrap(err)
	}
	record, _ := backend.Decode[passkeysRecord](raw)
	return &Passkeys{Handle: handle, Keys: record.Keys, modified: raw.Modified}, record.User, nil
}
