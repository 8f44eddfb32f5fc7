// Package password judges people's new passwords, and hashes them with Argon2id in bounded memory.
package password

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/gravitational/trace"
	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"

	"github.com/plugsafe/plugsafe/api/types"
)

const (
	hashesAtOnce = 2
	maxWaiting   = 64

	paramsFormat = "m=%d,t=%d,p=%d"
)

type params struct {
	memoryKiB, passes uint32
	lanes             uint8
}

// current are OWASP's recommended minimum.
var current = params{memoryKiB: 19 << 10, passes: 2, lanes: 1}

// Hasher runs two hashes at a time, so they never take more than 38 MiB.
type Hasher struct{ running, waiting chan struct{} }

// NewHasher returns a hasher.
func NewHasher() *Hasher {
	return &Hasher{running: make(chan struct{}, hashesAtOnce), waiting: make(chan struct{}, maxWaiting)}
}

// Hash returns the hash of a password in PHC form.
func (h *Hasher) Hash(ctx context.Context, password types.Secret) (string, error) {
	salt := rand.Text()
	key, err := h.derive(ctx, password, []byte(salt), current)
	encodedSalt := base64.RawStdEncoding.EncodeToString([]byte(salt))
	hash := fmt.Sprintf("$argon2id$v=%d$"+paramsFormat+"$%s$%s",
		argon2.Version, current.memoryKiB, current.passes, current.lanes, encodedSalt, key)
	return hash, trace.Wrap(err)
}

// Verify reports whether password has the given hash. With an empty hash it
// takes as long, so that the time does not tell whether a user exists.
func (h *Hasher) Verify(ctx context.Context, password types.Secret, hash string) (bool, error) {
	p, salt, want := current, []byte("no such user"), ""
	if parts := strings.Split(hash, "$"); len(parts) == 6 {
		_, err := fmt.Sscanf(parts[3], paramsFormat, &p.memoryKiB, &p.passes, &p.lanes)
		if err == nil {
			salt, err = base64.RawStdEncoding.DecodeString(parts[4])
		}
		if err != nil {
			return false, trace.Errorf("the stored password hash is damaged")
		}
		want = parts[5]
	}
	got, err := h.derive(ctx, password, salt, p)
	return err == nil && subtle.ConstantTimeCompare([]byte(got), []byte(want)) == 1, trace.Wrap(err)
}

func (h *Hasher) derive(ctx context.Context, password types.Secret, salt []byte, p params) (string, error) {
	select {
	case h.waiting <- struct{}{}:
		defer func() { <-h.waiting }()
	default:
		return "", trace.LimitExceeded("too many people are signing in; try again in a moment")
	}
	select {
	case h.running <- struct{}{}:
		defer func() { <-h.running }()
	case <-ctx.Done():
		return "", trace.Wrap(ctx.Err())
	}
	// Keyboards differ in how they compose an accented letter.
	key := argon2.IDKey([]byte(norm.NFC.String(password.Reveal())), salt, p.passes, p.memoryKiB, p.lanes, 32)
	return base64.RawStdEncoding.EncodeToString(key), nil
}
