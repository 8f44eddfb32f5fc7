package keyring

import (
	"io"

	"github.com/gravitational/trace"
	"github.com/tink-crypto/tink-go/v2/keyset"
	"github.com/tink-crypto/tink-go/v2/streamingaead"
	"github.com/tink-crypto/tink-go/v2/tink"
)

// NewStreamKey returns a key for one stream, and that key sealed by the current
// root key for the given context.
func (r Roots) NewStreamKey(context string) (tink.StreamingAEAD, []byte, error) {
	handle, err := keyset.NewHandle(streamingaead.AES256GCMHKDF4KBKeyTemplate())
	if err != nil {
		return nil, nil, trace.Wrap(err)
	}
	sealed, err := wrap(r.Current, handle, context)
	if err != nil {
		return nil, nil, trace.Wrap(err)
	}
	key, err := streamingaead.New(handle)
	return key, sealed, trace.Wrap(err)
}

// OpenStream decrypts a stream with the key that [Roots.NewStreamKey] sealed.
func (r Roots) OpenStream(
	sealedKey []byte, context string, stream io.Reader, associatedData []byte,
) (io.Reader, error) {
	handle, _, err := r.unwrapAny([][]byte{sealedKey}, context)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	key, err := streamingaead.New(handle)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	plain, err := key.NewDecryptingReader(stream, associatedData)
	return plain, trace.Wrap(err)
}
