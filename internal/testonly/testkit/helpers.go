package testkit

import (
	"bytes"
	"encoding/base64"
	"os"
	"os/exec"
	"sync"
	"testing"

	"github.com/sirupsen/logrus"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/lib/auth"
)

// minSoughtBytes leaves eight characters of base64 at any offset. Fewer turn up in
// ciphertext by chance.
const minSoughtBytes = 8

// Holds reports whether data holds secret, raw or at any offset within base64.
func Holds(data []byte, secret string) bool {
	if len(secret) < minSoughtBytes {
		panic("the secret is too short to be told from chance")
	}
	for shift := range 3 {
		whole := secret[shift:]
		whole = whole[:len(whole)/3*3]
		if bytes.Contains(data, []byte(base64.StdEncoding.EncodeToString([]byte(whole)))) {
			return true
		}
	}
	return bytes.Contains(data, []byte(secret))
}

// Buffer is a buffer that may be read while it is written.
type Buffer struct {
	mu   sync.Mutex
	data []byte
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.data = append(b.data, p...)
	return len(p), nil
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return string(b.data)
}

// LogTo is an option that sends the server's log, at debug level, to b.
func LogTo(b *Buffer) func(*auth.Config) {
	return func(cfg *auth.Config) {
		log := logrus.New()
		log.SetOutput(b)
		log.SetLevel(logrus.DebugLevel)
		cfg.Log = log
	}
}

// Program returns the path of the first of names that is installed. Without
// one the test is skipped, or with CI=true fails.
func Program(t testing.TB, names ...string) string {
	t.Helper()
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	require.NotEqual(t, "true", os.Getenv("CI"), "CI needs one of %q", names)
	t.Skipf("none of %q is installed", names)
	return ""
}
