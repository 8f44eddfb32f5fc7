package backup

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"github.com/tink-crypto/tink-go/v2/aead/subtle"

	"github.com/plugsafe/plugsafe/internal/store/keyring"
)

var records = []string{"a=", "b=" + strings.Repeat("plain text ", 800), "c=last"}

func roots(t testing.TB, fill byte) keyring.Roots {
	key, err := subtle.NewAESGCM(bytes.Repeat([]byte{fill}, 32))
	require.NoError(t, err)
	return keyring.Roots{Current: key}
}

func write(t testing.TB) []byte {
	var file bytes.Buffer
	w, err := NewWriter(&file, roots(t, 1))
	require.NoError(t, err)
	for _, record := range records {
		key, value, _ := strings.Cut(record, "=")
		require.NoError(t, w.Add(key, []byte(value)))
	}
	require.NoError(t, w.Close())
	return file.Bytes()
}

func read(file []byte, roots keyring.Roots) (got []string, err error) {
	err = Read(bytes.NewReader(file), roots, func(key string, value []byte) error {
		got = append(got, key+"="+string(value))
		return nil
	})
	return got, err
}

func TestBackupOpensWithItsRootKeyAlone(t *testing.T) {
	file := write(t)
	require.NotContains(t, string(file), "plain text")
	got, err := read(file, keyring.Roots{Current: roots(t, 2).Current, Previous: roots(t, 1).Current})
	require.NoError(t, err)
	require.Equal(t, records, got)
	_, err = read(file, roots(t, 2))
	require.ErrorIs(t, err, keyring.ErrWrongRootKey)
}

func TestEveryCutChangeAndAdditionIsDetected(t *testing.T) {
	file, key := write(t), roots(t, 1)
	for i := range file {
		_, err := read(file[:i], key)
		require.Error(t, err, "cut at %d", i)
		changed := slices.Clone(file)
		changed[i] ^= 1
		_, err = read(changed, key)
		require.Error(t, err, "changed at %d", i)
	}
	_, err := read(append(file, 0), key)
	require.Error(t, err)
}

func FuzzRead(f *testing.F) {
	file := write(f)
	key := roots(f, 1)
	seeds := [][]byte{
		file,
		file[:len(file)/2],
		[]byte(header),
		[]byte(header + "\xff\xff\xff\xff\x7f"),
		[]byte(magic + "2\n"),
		nil,
	}
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		if got, err := read(file, key); err == nil {
			require.Equal(t, records, got)
		} else {
			require.True(t, trace.IsBadParameter(err) || errors.Is(err, keyring.ErrWrongRootKey), "%v", err)
		}
	})
}
