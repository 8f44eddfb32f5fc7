// Package keyring encrypts records at rest.
//
// Records are sealed by a Tink keyset of data keys. The keyset is stored beside
// them, sealed by a root key that is never stored with it. A [Keyring] is
// immutable: a rotation makes a new one, which the store swaps in atomically.
package keyring

import (
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/gravitational/trace"
	"github.com/tink-crypto/tink-go/v2/aead"
	"github.com/tink-crypto/tink-go/v2/core/cryptofmt"
	"github.com/tink-crypto/tink-go/v2/keyset"
	"github.com/tink-crypto/tink-go/v2/tink"

	"github.com/plugsafe/plugsafe/api/types"
)

const keysetContext = "plugsafe keyset"

// Stored is a keyring's form in the store.
type Stored struct {
	// Wraps holds the keyset sealed by each root key, the newest first. There is
	// more than one between a change of root key and the next rotation, so that
	// servers can be given the new key one by one.
	Wraps   [][]byte             `json:"wraps"`
	Created map[uint32]time.Time `json:"created"`
	// Rotating is true until every record has been tried with the primary key.
	Rotating bool `json:"rotating,omitempty"`
}

// Keyring seals and opens records.
type Keyring struct {
	tink.AEAD
	roots  Roots
	handle *keyset.Handle
	stored Stored
	// currentWrap is the index of the wrap that the current root key opens, or -1.
	currentWrap int
}

// Generate makes a keyring with one data key.
func Generate(roots Roots, now time.Time) (*Keyring, error) {
	return addKey(roots, keyset.NewManager(), Stored{Created: map[uint32]time.Time{}}, now)
}

// Open unseals a stored keyring.
func Open(roots Roots, stored Stored) (*Keyring, error) {
	handle, currentWrap, err := roots.unwrapAny(stored.Wraps, keysetContext)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	primitive, err := aead.New(handle)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return &Keyring{AEAD: primitive, roots: roots, handle: handle, stored: stored, currentWrap: currentWrap}, nil
}

// Stored returns what [Open] takes.
func (k *Keyring) Stored() Stored { return k.stored }

// Primary is the ID of the key that seals.
func (k *Keyring) Primary() uint32 { return k.handle.KeysetInfo().GetPrimaryKeyId() }

// Keys lists the data keys, oldest first.
func (k *Keyring) Keys() []types.DataKey {
	var keys []types.DataKey
	for _, info := range k.handle.KeysetInfo().GetKeyInfo() {
		id := info.GetKeyId()
		keys = append(keys, types.DataKey{ID: id, Primary: id == k.Primary(), Created: k.stored.Created[id]})
	}
	return keys
}

// KeyID says which data key sealed a ciphertext.
func KeyID(ciphertext []byte) uint32 {
	if len(ciphertext) < cryptofmt.TinkPrefixSize {
		return 0
	}
	return binary.BigEndian.Uint32(ciphertext[1:])
}

// WithCurrentRoot returns a keyring that the current root key opens as its
// newest, or nil if there is nothing to do. Only a server that was given a
// previous root key introduces a new one.
func (k *Keyring) WithCurrentRoot() (*Keyring, error) {
	if k.currentWrap == 0 || k.roots.Previous == nil {
		return nil, nil
	}
	newest, err := wrap(k.roots.Current, k.handle, keysetContext)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	stored := k.stored
	stored.Wraps = [][]byte{newest}
	for i, other := range k.stored.Wraps {
		if i != k.currentWrap {
			stored.Wraps = append(stored.Wraps, other)
		}
	}
	return Open(k.roots, stored)
}

// BeginRotation adds a primary key. Only the current root key opens the result.
func (k *Keyring) BeginRotation(now time.Time) (*Keyring, error) {
	stored := Stored{Created: maps.Clone(k.stored.Created), Rotating: true}
	if k.currentWrap != 0 {
		return nil, trace.BadParameter(
			"this server does not have the newest root key; give it that key before rotating")
	}
	return addKey(k.roots, keyset.NewManagerFromHandle(k.handle), stored, now)
}

// EndRotation drops every key but the primary and those needed.
func (k *Keyring) EndRotation(needed []uint32) (*Keyring, error) {
	manager := keyset.NewManagerFromHandle(k.handle)
	stored := Stored{Created: map[uint32]time.Time{}}
	for _, key := range k.Keys() {
		if key.Primary || slices.Contains(needed, key.ID) {
			stored.Created[key.ID] = key.Created
		} else if err := manager.Delete(key.ID); err != nil {
			return nil, trace.Wrap(err)
		}
	}
	return build(k.roots, manager, stored)
}

func addKey(roots Roots, manager *keyset.Manager, stored Stored, now time.Time) (*Keyring, error) {
	id, err := manager.Add(aead.AES256GCMKeyTemplate())
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if err := manager.SetPrimary(id); err != nil {
		return nil, trace.Wrap(err)
	}
	stored.Created[id] = now.UTC()
	return build(roots, manager, stored)
}

func build(roots Roots, manager *keyset.Manager, stored Stored) (*Keyring, error) {
	handle, err := manager.Handle()
	if err != nil {
		return nil, trace.Wrap(err)
	}
	sealed, err := wrap(roots.Current, handle, keysetContext)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	stored.Wraps = [][]byte{sealed}
	return Open(roots, stored)
}
