// Package keyvendor is a vendor in memory, with its plugin type, that rotates in any of the
// four models. It is for tests that need thousands of rotations, or a fault at one exact
// call. The stand-ins cover HTTP.
package keyvendor

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	hintLength = 3
	// lockOut is how many failed logins in a row lock an account with a password.
	lockOut = 10
)

// Key is a credential that the vendor has or had.
type Key struct {
	ID, Name, Secret string
	// Ordered means that Make made it.
	Ordered     bool
	Made, Ended time.Time
	Expires     time.Time
}

// Account is one customer's keys. Set its fields before it is used.
type Account struct {
	Model types.RotationModel
	// Lag is how long it takes all servers to know of a change. IsBehind says whether a
	// call in that time meets one that does not. If it is nil, all do.
	Lag      time.Duration
	IsBehind func() bool
	// Cap is the most keys that may be valid, if there is a limit.
	Cap int

	clock clockwork.Clock

	mu           sync.Mutex
	keys         []*Key
	orders       []string
	failedLogins int
	misuse       []string
}

// Issue makes a key as a person would, whose secret starts with hint.
func (a *Account) Issue(hint string) Key {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.Model.Overlaps() {
		a.endAll()
	}
	key := a.add(plugins.Order{Name: "by hand"}, hint+rand.Text())
	key.Made = key.Made.Add(-a.Lag)
	return *key
}

// End revokes a key as a person would.
func (a *Account) End(id string) {
	a.change(id, func(key *Key) { key.Ended = a.clock.Now().Add(-a.Lag) })
}

// Rename gives a key another name.
func (a *Account) Rename(id, name string) { a.change(id, func(key *Key) { key.Name = name }) }

func (a *Account) change(id string, change func(*Key)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	change(a.keys[slices.IndexFunc(a.keys, func(key *Key) bool { return key.ID == id })])
}

// Keys returns all that it ever had, oldest first.
func (a *Account) Keys() []Key {
	a.mu.Lock()
	defer a.mu.Unlock()
	keys := make([]Key, len(a.keys))
	for i, key := range a.keys {
		keys[i] = *key
	}
	return keys
}

// Valid returns those that have not ended.
func (a *Account) Valid() []Key {
	return slices.DeleteFunc(a.Keys(), func(key Key) bool { return !key.Ended.IsZero() })
}

// Misuse lists what no client should have done: an order sent twice, a swap with a dead
// token, or enough failed logins to lock a password out.
func (a *Account) Misuse() []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.misuse)
}

// Credential holds secret, in the kind that the account takes.
func (a *Account) Credential(secret string) types.Credential {
	return types.NewCredential(kindOf(a.Model), "robot", types.NewSecret(secret))
}

func (a *Account) add(order plugins.Order, secret string) *Key {
	key := &Key{
		ID:      fmt.Sprintf("key-%d", len(a.keys)+1),
		Name:    order.Name,
		Secret:  secret,
		Made:    a.clock.Now(),
		Expires: order.Expires,
	}
	a.keys = append(a.keys, key)
	return key
}

func (a *Account) endAll() {
	for _, key := range a.keys {
		if key.Ended.IsZero() {
			key.Ended = a.clock.Now()
		}
	}
}

// visible returns the keys that are valid to the server that a call meets.
func (a *Account) visible() []*Key {
	asOf := a.clock.Now()
	if a.IsBehind == nil || a.IsBehind() {
		asOf = asOf.Add(-a.Lag)
	}
	return slices.DeleteFunc(slices.Clone(a.keys), func(key *Key) bool {
		hasEnded := !key.Ended.IsZero() && !key.Ended.After(asOf)
		hasExpired := !key.Expires.IsZero() && key.Expires.Before(asOf)
		return key.Made.After(asOf) || hasEnded || hasExpired
	})
}

func (a *Account) login(secret string) error {
	if slices.ContainsFunc(a.visible(), func(key *Key) bool { return key.Secret == secret }) {
		a.failedLogins = 0
		return nil
	}
	a.failedLogins++
	if a.Model == types.RotationSet && a.failedLogins == lockOut {
		a.misuse = append(a.misuse, "the account was locked out")
	}
	return Failure(types.VendorRejected, 401)
}

func (a *Account) make(current string, order plugins.Order) (plugins.Made, error) {
	if slices.Contains(a.orders, order.Name) {
		a.misuse = append(a.misuse, "an order was sent twice")
	}
	a.orders = append(a.orders, order.Name)
	valid := slices.DeleteFunc(slices.Clone(a.keys), func(key *Key) bool { return !key.Ended.IsZero() })
	if !slices.ContainsFunc(valid, func(key *Key) bool { return key.Secret == current }) {
		if a.Model == types.RotationSwap {
			a.misuse = append(a.misuse, "a swap was sent with a dead token")
		}
		return plugins.Made{}, Failure(types.VendorRejected, 401)
	}
	if a.Model.Overlaps() && a.Cap > 0 && len(valid) >= a.Cap {
		return plugins.Made{}, Failure(types.VendorRefused, 400)
	}

	if !a.Model.Overlaps() {
		a.endAll()
	}
	_, _, chosen := order.Credential.Parts()
	key := a.add(order, cmp.Or(chosen.Reveal(), rand.Text()))
	key.Ordered = true
	made := plugins.Made{ID: key.ID, Expires: key.Expires}
	if chosen.IsZero() {
		made.Credential = a.Credential(key.Secret)
	}
	if a.Model == types.RotationRegister {
		made.ID = "" // As a vendor may leave it out of its reply.
	}
	return made, nil
}

func (a *Account) list() []plugins.Listed {
	var listed []plugins.Listed
	for _, key := range a.visible() {
		mayBe := func(credential types.Credential) bool {
			_, _, secret := credential.Parts()
			return secret.Reveal()[:hintLength] == key.Secret[:hintLength]
		}
		listed = append(listed, plugins.Listed{ID: key.ID, Name: key.Name, Expires: key.Expires, MayBe: mayBe})
	}
	return listed
}

func (a *Account) revoke(id string) error {
	for _, key := range a.visible() {
		if key.ID == id && key.Ended.IsZero() {
			key.Ended = a.clock.Now()
			return nil
		}
	}
	return trace.NotFound("no such key")
}
