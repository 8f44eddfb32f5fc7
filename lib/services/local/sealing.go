package local

import (
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/keyring"
)

// ErrUnreadable means that a record is damaged, or was moved or rebound.
var ErrUnreadable = errors.New("the stored record does not decrypt")

// sealed is the encrypted part of a record. Its associated data is the record's
// key and the binding, so it opens nowhere else and for no other destination.
type sealed struct {
	// Binding lets a key rotation reseal the record. Whoever is about to send the
	// secret somewhere supplies the binding instead of trusting this copy.
	Binding    string `json:"binding,omitempty"`
	Ciphertext []byte `json:"ciphertext"`
}

// secretRecord is the part that all records under sealedDirs share.
type secretRecord struct {
	Sealed *sealed `json:"sealed,omitempty"`
}

// loadedKeys is the keyring as of the revision that last wrote it.
type loadedKeys struct {
	*keyring.Keyring
	revision int64
}

func associatedData(key, binding string) []byte { return []byte(key + "\x00" + binding) }

func seal(ring *keyring.Keyring, key, binding string, plain []byte) (*sealed, error) {
	ciphertext, err := ring.Encrypt(plain, associatedData(key, binding))
	return &sealed{Binding: binding, Ciphertext: ciphertext}, trace.Wrap(err)
}

// seal guards the transaction on the keyring. No record can therefore be written
// under an old key once a rotation has begun, and so the old key can be dropped.
func (t *txn) seal(key, binding string, plain []byte) (*sealed, error) {
	if t.keys == nil {
		t.keys = t.store.keys.Load()
	}
	return seal(t.keys.Keyring, key, binding, plain)
}

// unseal opens box, which was read from key.
func (s *Store) unseal(ctx context.Context, key, binding string, box *sealed) ([]byte, error) {
	// Either the keyring or the record may be from before a key rotation. Reading
	// both again settles it, unless a further rotation falls between the two.
	for range 3 {
		if box != nil {
			if plain, err := s.keys.Load().Decrypt(box.Ciphertext, associatedData(key, binding)); err == nil {
				return plain, nil
			}
		}
		found, _, err := s.getAll(ctx, s.opGet(keyringKey), s.opGet(key))
		if err != nil {
			return nil, trace.Wrap(err)
		}
		if _, err := s.adoptKeys(first(found[0])); err != nil {
			return nil, trace.Wrap(err)
		}
		if len(found[1]) == 0 {
			return nil, errDeleted
		}
		record, _ := decode[secretRecord](found[1][0])
		box = record.Sealed
	}
	return nil, trace.Wrap(ErrUnreadable)
}

var errDeleted = &trace.NotFoundError{Message: "the record was deleted"}

func (s *Store) readSealed(ctx context.Context, key, binding string) ([]byte, error) {
	kv, err := s.get(ctx, key)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if kv == nil {
		return nil, errDeleted
	}
	record, _ := decode[secretRecord](kv)
	return s.unseal(ctx, key, binding, record.Sealed)
}

func (s *Store) refreshKeys(ctx context.Context) (*loadedKeys, error) {
	kv, err := s.get(ctx, keyringKey)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return s.adoptKeys(kv)
}

// adoptKeys opens the stored keyring unless it is the one in memory, which
// spares a root key in a KMS all but one call for each change.
func (s *Store) adoptKeys(kv keyValue) (*loadedKeys, error) {
	if current := s.keys.Load(); current != nil && current.revision == kv.GetModRevision() {
		return current, nil
	}
	stored, ok := decode[keyring.Stored](kv)
	if !ok {
		return nil, trace.Errorf("the store's keyring is missing or damaged; restore a backup")
	}
	ring, err := keyring.Open(s.Roots, stored)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	loaded := &loadedKeys{Keyring: ring, revision: kv.ModRevision}
	s.keys.Store(loaded)
	return loaded, nil
}
