package backend

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

// unsealTries allows for a key rotation between the reads of one try and the next.
const unsealTries = 3

var errDeleted = &trace.NotFoundError{Message: "the record was deleted"}

// Sealed is the encrypted part of a record. Its associated data is the record's
// key and the binding, so it opens nowhere else and for no other destination.
type Sealed struct {
	// Binding lets a key rotation reseal the record. Whoever is about to send the
	// secret somewhere supplies the binding instead of trusting this copy.
	Binding    string `json:"binding,omitempty"`
	Ciphertext []byte `json:"ciphertext"`
}

// sealedRecord is the part that all records under [layout.Sealed] share.
type sealedRecord struct {
	Sealed *Sealed `json:"sealed,omitempty"`
}

func associatedData(key, binding string) []byte { return []byte(key + "\x00" + binding) }

func seal(ring *keyring.Keyring, key, binding string, plain []byte) (*Sealed, error) {
	ciphertext, err := ring.Encrypt(plain, associatedData(key, binding))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return &Sealed{Binding: binding, Ciphertext: ciphertext}, nil
}

// Seal encrypts plain for the record at key, and guards the transaction on the
// keyring. So no record is written under an old key once a rotation has begun,
// and the old key can be dropped.
func (t *Txn) Seal(key, binding string, plain []byte) (*Sealed, error) {
	if t.keys == nil {
		t.keys = t.backend.keys.Load()
	}
	return seal(t.keys.Keyring, key, binding, plain)
}

// PutSealed writes a record that holds nothing but a secret.
func (t *Txn) PutSealed(key, binding string, plain []byte) error {
	box, err := t.Seal(key, binding, plain)
	if err != nil {
		return trace.Wrap(err)
	}
	t.Put(key, Encode(sealedRecord{Sealed: box}))
	return nil
}

// GetSealed reads the record at key and opens it.
func (b *Backend) GetSealed(ctx context.Context, key, binding string) ([]byte, error) {
	record, err := b.Get(ctx, key)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return b.UnsealRecord(ctx, record, binding)
}

// UnsealRecord opens the sealed part of record.
func (b *Backend) UnsealRecord(ctx context.Context, record Record, binding string) ([]byte, error) {
	if !record.Exists() {
		return nil, errDeleted
	}
	return b.Unseal(ctx, record.Key, binding, sealedPart(record))
}

// Unseal opens box, which was read from key.
func (b *Backend) Unseal(ctx context.Context, key, binding string, box *Sealed) ([]byte, error) {
	for range unsealTries {
		if box != nil {
			plain, err := b.keys.Load().Decrypt(box.Ciphertext, associatedData(key, binding))
			if err == nil {
				return plain, nil
			}
		}
		// Either the keyring or the record may be from before a key rotation.
		found, err := b.GetMany(ctx, layout.Keyring, key)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		ring, record := found[0], found[1]
		if _, err := b.adoptKeys(ring); err != nil {
			return nil, trace.Wrap(err)
		}
		if !record.Exists() {
			return nil, errDeleted
		}
		box = sealedPart(record)
	}
	return nil, trace.Wrap(services.ErrUnreadable)
}

// sealedPart is nil if the record has none, or is damaged.
func sealedPart(record Record) *Sealed {
	decoded, _ := Decode[sealedRecord](record)
	return decoded.Sealed
}
