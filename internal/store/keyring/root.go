package keyring

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"io"
	"strings"

	"github.com/gravitational/trace"
	"github.com/tink-crypto/tink-go/v2/aead/subtle"
	"github.com/tink-crypto/tink-go/v2/tink"

	"github.com/plugsafe/plugsafe/internal/util/files"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

const rootKeyBytes = 32

// KMSMark begins what a root key in a KMS has sealed.
const KMSMark = "plugsafe kms 1\n"

// Roots are the root keys that a server holds.
type Roots struct {
	Current tink.AEAD
	// Previous is set while the root key is being replaced. It never seals.
	Previous tink.AEAD
}

// Remote is a root key that someone else holds, and can replace under a running server.
type Remote interface {
	// Verify fails unless it still opens what it has last opened.
	Verify(context.Context) error
	// KeyID is the holder's name for the key that has sealed that.
	KeyID() string
}

// Verify is [Remote.Verify] for the current root key, if that is remote.
func (r Roots) Verify(ctx context.Context) error {
	if remote, ok := r.Current.(Remote); ok {
		return trace.Wrap(remote.Verify(ctx))
	}
	return nil
}

// KeyID is [Remote.KeyID] for the current root key, and empty if that is not remote.
func (r Roots) KeyID() string {
	if remote, ok := r.Current.(Remote); ok {
		return remote.KeyID()
	}
	return ""
}

// fileKey is a root key from a file.
type fileKey struct{ tink.AEAD }

func (k fileKey) Decrypt(ciphertext, associatedData []byte) ([]byte, error) {
	if bytes.HasPrefix(ciphertext, []byte(KMSMark)) {
		return nil, &MismatchError{Why: "it was sealed by a KMS, not by a key file"}
	}
	return k.AEAD.Decrypt(ciphertext, associatedData)
}

// CreateRootKeyFile writes a new root key, and never over an existing file.
func CreateRootKeyFile(path string) error { return trace.Wrap(files.CreateFrom(path, WriteRootKey)) }

// WriteRootKey writes the contents of such a file.
func WriteRootKey(w io.Writer) error {
	key := make([]byte, rootKeyBytes)
	rand.Read(key)
	_, err := io.WriteString(w, base64.StdEncoding.EncodeToString(key)+"\n")
	return trace.Wrap(err)
}

// ReadRootKeyFile reads 32 bytes in base64.
func ReadRootKeyFile(path string) (tink.AEAD, error) {
	data, err := text.ReadFile(path)
	isBinary := trace.IsBadParameter(err) || trace.IsLimitExceeded(err) // That is no key, and not to be saved anew.
	if err != nil && !isBinary {
		return nil, trace.Wrap(err)
	}
	key, err := base64.StdEncoding.DecodeString(strings.TrimSpace(string(data)))
	if err != nil || len(key) != rootKeyBytes {
		return nil, trace.BadParameter("%s is not a root key: it must hold %d bytes in base64", path, rootKeyBytes)
	}
	root, err := subtle.NewAESGCM(key)
	return fileKey{root}, trace.Wrap(err)
}
