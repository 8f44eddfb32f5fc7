package kms

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"slices"
	"sync"

	"github.com/gravitational/trace"
	"github.com/tink-crypto/tink-go/v2/aead/subtle"

	"github.com/plugsafe/plugsafe/internal/store/keyring"
)

const (
	keyBytes = 32
	// rememberedKeys is more than one keyring has wraps.
	rememberedKeys = 8
)

// RootKey is a tink.AEAD. It fails with a [*keyring.OutageError] unless the KMS is known to work.
type RootKey struct {
	socket string

	mu sync.Mutex
	// opened spares a running server the KMS for a keyset that it already holds. The latest is last.
	opened []openedKey
}

var _ keyring.Remote = (*RootKey)(nil)

type openedKey struct {
	sealed sealedKey
	plain  []byte
}

type envelope struct {
	Key        sealedKey `json:"key"`
	Ciphertext []byte    `json:"ciphertext"`
}

// New returns the root key of the plugin at socket, which it has not called yet.
func New(socket string) *RootKey { return &RootKey{socket: socket} }

// Verify implements [keyring.Remote].
func (r *RootKey) Verify(ctx context.Context) error {
	_, err := r.openKey(ctx, r.lastOpened())
	return trace.Wrap(err)
}

// KeyID implements [keyring.Remote].
func (r *RootKey) KeyID() string { return r.lastOpened().KeyID }

// Encrypt implements tink.AEAD.
func (r *RootKey) Encrypt(plaintext, associatedData []byte) ([]byte, error) {
	key, sealed, err := r.newKey(context.Background())
	if err != nil {
		return nil, trace.Wrap(err)
	}
	cipher, err := subtle.NewAESGCM(key)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	ciphertext, err := cipher.Encrypt(plaintext, associatedData)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	encoded, err := json.Marshal(envelope{Key: sealed, Ciphertext: ciphertext})
	return append([]byte(keyring.KMSMark), encoded...), trace.Wrap(err)
}

// newKey returns only a key that the KMS has given back once. Otherwise the right
// to encrypt, without that to decrypt, would make backups that nobody can open.
func (r *RootKey) newKey(ctx context.Context) ([]byte, sealedKey, error) {
	plugin, err := connect(ctx, r.socket)
	if err != nil {
		return nil, sealedKey{}, trace.Wrap(err)
	}
	defer plugin.close()
	key := make([]byte, keyBytes)
	rand.Read(key)
	sealed, err := plugin.encrypt(ctx, key)
	if err != nil {
		return nil, sealedKey{}, trace.Wrap(err)
	}
	returned, err := plugin.decrypt(ctx, sealed)
	if err != nil {
		return nil, sealedKey{}, trace.Wrap(err)
	}
	if !bytes.Equal(returned, key) {
		return nil, sealedKey{}, outage(r.socket, "it does not give back what it has encrypted")
	}
	return key, sealed, nil
}

// Decrypt implements tink.AEAD.
func (r *RootKey) Decrypt(ciphertext, associatedData []byte) ([]byte, error) {
	encoded, isOurs := bytes.CutPrefix(ciphertext, []byte(keyring.KMSMark))
	if !isOurs {
		return nil, &keyring.MismatchError{Why: "it was sealed by a key file, not by a KMS"}
	}
	var e envelope
	if err := json.Unmarshal(encoded, &e); err != nil {
		return nil, &keyring.MismatchError{Why: "its sealed key is damaged"}
	}
	key := r.recall(e.Key)
	if key == nil {
		var err error
		if key, err = r.openKey(context.Background(), e.Key); err != nil {
			return nil, trace.Wrap(err)
		}
	}
	plaintext, err := open(key, e.Ciphertext, associatedData)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	r.remember(openedKey{sealed: e.Key, plain: key})
	return plaintext, nil
}

func open(key, ciphertext, associatedData []byte) ([]byte, error) {
	cipher, err := subtle.NewAESGCM(key)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	plaintext, err := cipher.Decrypt(ciphertext, associatedData)
	return plaintext, trace.Wrap(err)
}

// openKey tells a wrong key from an outage, for which plugins have no separate
// codes. It is wrong if the KMS refuses it just before and just after it has worked.
func (r *RootKey) openKey(ctx context.Context, sealed sealedKey) ([]byte, error) {
	plugin, err := connect(ctx, r.socket)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	defer plugin.close()
	key, err := plugin.decrypt(ctx, sealed)
	if !isRefusal(err) {
		return key, trace.Wrap(err)
	}
	_, probe, err := r.newKey(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	key, err = plugin.decrypt(ctx, sealed)
	if !isRefusal(err) {
		return key, trace.Wrap(err)
	}
	return nil, mismatch(sealed.KeyID, probe.KeyID)
}

func (r *RootKey) lastOpened() sealedKey {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.opened) == 0 {
		return sealedKey{}
	}
	return r.opened[len(r.opened)-1].sealed
}

func (r *RootKey) recall(sealed sealedKey) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, key := range r.opened {
		if bytes.Equal(key.sealed.Ciphertext, sealed.Ciphertext) {
			return key.plain
		}
	}
	return nil
}

func (r *RootKey) remember(key openedKey) {
	r.mu.Lock()
	defer r.mu.Unlock()
	isSame := func(other openedKey) bool { return bytes.Equal(other.sealed.Ciphertext, key.sealed.Ciphertext) }
	r.opened = append(slices.DeleteFunc(r.opened, isSame), key)
	if len(r.opened) > rememberedKeys {
		r.opened = r.opened[1:]
	}
}
