package keyring

import (
	"bytes"
	"cmp"

	"github.com/gravitational/trace"
	"github.com/tink-crypto/tink-go/v2/keyset"
	"github.com/tink-crypto/tink-go/v2/tink"
)

// watchedRoot keeps a root key's error, of which Tink passes on only the text.
type watchedRoot struct {
	root tink.AEAD
	err  error
}

func (w *watchedRoot) Encrypt(plaintext, associatedData []byte) (ciphertext []byte, _ error) {
	ciphertext, w.err = w.root.Encrypt(plaintext, associatedData)
	return ciphertext, w.err
}

func (w *watchedRoot) Decrypt(ciphertext, associatedData []byte) (plaintext []byte, _ error) {
	plaintext, w.err = w.root.Decrypt(ciphertext, associatedData)
	return plaintext, w.err
}

func wrap(root tink.AEAD, handle *keyset.Handle, context string) ([]byte, error) {
	var sealed bytes.Buffer
	watched := &watchedRoot{root: root}
	err := handle.WriteWithAssociatedData(keyset.NewBinaryWriter(&sealed), watched, []byte(context))
	return sealed.Bytes(), trace.Wrap(cmp.Or(asOutage(watched.err), err))
}

func unwrap(root tink.AEAD, sealed []byte, context string) (*keyset.Handle, error) {
	watched := &watchedRoot{root: root}
	reader := keyset.NewBinaryReader(bytes.NewReader(sealed))
	handle, err := keyset.ReadWithAssociatedData(reader, watched, []byte(context))
	return handle, trace.Wrap(cmp.Or(watched.err, err))
}

// unwrapAny returns the keyset in one of wraps, and that wrap's index if the
// current root key opened it, or else -1.
func (r Roots) unwrapAny(wraps [][]byte, context string) (*keyset.Handle, int, error) {
	handle, index, err := unwrapWith(r.Current, wraps, context)
	// In an outage nobody knows whether the current key has a wrap, which is what decides the next step.
	if err == nil || r.Previous == nil || IsOutage(err) {
		return handle, index, trace.Wrap(err)
	}
	handle, _, previousErr := unwrapWith(r.Previous, wraps, context)
	if previousErr == nil || IsOutage(previousErr) {
		return handle, -1, trace.Wrap(previousErr)
	}
	return nil, -1, trace.Wrap(err)
}

// unwrapWith fails with [ErrWrongRootKey] only if root has refused every wrap.
func unwrapWith(root tink.AEAD, wraps [][]byte, context string) (*keyset.Handle, int, error) {
	var refusal, outage error
	for i, sealed := range wraps {
		handle, err := unwrap(root, sealed, context)
		if err == nil {
			return handle, i, nil
		}
		refusal = cmp.Or(refusal, err)
		outage = cmp.Or(outage, asOutage(err))
	}
	return nil, -1, cmp.Or(outage, wrongRootKey(refusal))
}
