package kms_test

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"github.com/tink-crypto/tink-go/v2/tink"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	kmsapi "k8s.io/kms/apis/v2"

	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/store/kms"
	"github.com/plugsafe/plugsafe/internal/testonly/kmstest"
)

func sealedBy(t *testing.T, root tink.AEAD) keyring.Stored {
	ring, err := keyring.Generate(keyring.Roots{Current: root}, time.Now())
	require.NoError(t, err)
	return ring.Stored()
}

func openAt(socket string, stored keyring.Stored) error {
	_, err := keyring.Open(keyring.Roots{Current: kms.New(socket)}, stored)
	return err
}

func requireOutage(t *testing.T, err error, words string) {
	t.Helper()
	require.ErrorContains(t, err, words)
	require.True(t, keyring.IsOutage(err) && trace.IsConnectionProblem(err), "%v", err)
	require.NotErrorIs(t, err, keyring.ErrWrongRootKey)
}

func TestAMessageIsBoundToItsAssociatedData(t *testing.T) {
	socket := kmstest.Start(t, "key").Socket
	message := make([]byte, 10_000)
	sealed, err := kms.New(socket).Encrypt(message, []byte("keyset"))
	require.NoError(t, err)
	opened, err := kms.New(socket).Decrypt(sealed, []byte("keyset"))
	require.NoError(t, err)
	require.Equal(t, message, opened)
	_, err = kms.New(socket).Decrypt(sealed, []byte("backup"))
	require.Error(t, err)
}

func TestTheStoredFormIsAsDescribed(t *testing.T) {
	plugin := kmstest.Start(t, "key")
	key := bytes.Repeat([]byte{1}, 32)
	sealed, err := plugin.Encrypt(t.Context(), &kmsapi.EncryptRequest{Plaintext: key, Uid: "1"})
	require.NoError(t, err)
	annotations, err := json.Marshal(sealed.GetAnnotations())
	require.NoError(t, err)
	block, err := aes.NewCipher(key)
	require.NoError(t, err)
	gcm, err := cipher.NewGCMWithRandomNonce(block)
	require.NoError(t, err)

	encode := base64.StdEncoding.EncodeToString
	stored := "plugsafe kms 1\n" + fmt.Sprintf(
		`{"key": {"key_id": "key", "annotations": %s, "ciphertext": %q}, "ciphertext": %q}`,
		annotations, encode(sealed.GetCiphertext()), encode(gcm.Seal(nil, nil, []byte("keyset"), []byte("context"))))
	opened, err := kms.New(plugin.Socket).Decrypt([]byte(stored), []byte("context"))
	require.NoError(t, err)
	require.Equal(t, "keyset", string(opened))
}

func TestAFailingKMSIsNeverTakenForAWrongKey(t *testing.T) {
	plugin := kmstest.Start(t, "key")
	stored := sealedBy(t, kms.New(plugin.Socket))
	denied := errors.New("AccessDeniedException")
	for words, behaviour := range map[string]kmstest.Behaviour{
		`health as "token expired"`:           {Health: "token expired"},
		`version "v1beta1"`:                   {Version: "v1beta1"},
		`to encrypt, and says "AccessDenied`:  {EncryptErr: denied, DecryptErr: denied},
		`to decrypt, and says "AccessDenied`:  {DecryptErr: denied},
		`to decrypt, and says "slow down"`:    {DecryptErr: status.Error(codes.ResourceExhausted, "slow down")},
		`to decrypt, and says "sealed\n\x1b"`: {DecryptErr: status.Error(codes.Unavailable, "sealed\n\x1b")},
		"did not answer in time":              {DecryptErr: status.Error(codes.DeadlineExceeded, "")},
	} {
		plugin.Behave(behaviour)
		requireOutage(t, openAt(plugin.Socket, stored), words)
		_, err := keyring.Generate(keyring.Roots{Current: kms.New(plugin.Socket)}, time.Now())
		requireOutage(t, err, words)
	}
	plugin.Behave(kmstest.Behaviour{Version: "v2", DecryptBlips: 1})
	require.NoError(t, openAt(plugin.Socket, stored))
}

func TestAFaultOfTheSocketIsNamed(t *testing.T) {
	plugin := kmstest.Start(t, "key")
	stored := sealedBy(t, kms.New(plugin.Socket))
	plugin.Stop()
	requireOutage(t, openAt(plugin.Socket, stored), "there is no such socket")
	requireOutage(t, openAt(filepath.Dir(plugin.Socket), stored), "that is not a socket")

	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: plugin.Socket})
	require.NoError(t, err)
	listener.SetUnlinkOnClose(false)
	other := grpc.NewServer()
	go func() { _ = other.Serve(listener) }()
	requireOutage(t, openAt(plugin.Socket, stored), "does not speak the KMS v2 protocol")
	other.Stop()
	requireOutage(t, openAt(plugin.Socket, stored), "nothing listens on the socket")
	require.NoError(t, os.Remove(plugin.Socket))
}

func TestAWrongKeyIsNamed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "root.key")
	require.NoError(t, keyring.CreateRootKeyFile(path))
	file, err := keyring.ReadRootKeyFile(path)
	require.NoError(t, err)
	first := kms.New(kmstest.Start(t, "first").Socket)
	second := kms.New(kmstest.Start(t, "second").Socket)
	namesake := kms.New(kmstest.Start(t, "first").Socket)

	for _, c := range []struct {
		sealer, opener tink.AEAD
		words          string
	}{
		{first, second, `with the key "second", but it was sealed by "first"`},
		{first, namesake, `its key "first" is not the one of that ID`},
		{first, file, "sealed by a KMS"},
		{file, first, "sealed by a key file"},
	} {
		_, err := keyring.Open(keyring.Roots{Current: c.opener}, sealedBy(t, c.sealer))
		require.ErrorIs(t, err, keyring.ErrWrongRootKey)
		require.ErrorContains(t, err, c.words)
		require.False(t, trace.IsConnectionProblem(err))
	}
}

func TestAnOutageOfThePreviousKeyIsNoWrongKeyEither(t *testing.T) {
	old, next := kmstest.Start(t, "old"), kmstest.Start(t, "next")
	stored := sealedBy(t, kms.New(old.Socket))
	old.Stop()
	_, err := keyring.Open(keyring.Roots{Current: kms.New(next.Socket), Previous: kms.New(old.Socket)}, stored)
	requireOutage(t, err, old.Socket)
}

func TestNothingIsSealedByAPluginThatDoesNotEncrypt(t *testing.T) {
	plugin := kmstest.Start(t, "key")
	plugin.Behave(kmstest.Behaviour{InTheClear: true})
	_, err := kms.New(plugin.Socket).Encrypt([]byte("keyset"), nil)
	requireOutage(t, err, "in the clear")
}

func TestEndpointsAreReadAsKubernetesWritesThem(t *testing.T) {
	for endpoint, want := range map[string]string{
		"/run/kms.sock":             "/run/kms.sock",
		"unix:///run/kms.sock":      "/run/kms.sock",
		"unix:///@kms":              "@kms",
		"https://vault.example.com": "",
		"arn:aws:kms:eu-west-1:1:k": "",
	} {
		path, err := kms.SocketPath(endpoint)
		require.Equal(t, want, path)
		require.Equal(t, want == "", err != nil, endpoint)
	}
}
