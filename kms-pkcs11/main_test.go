package main

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	kmsapi "k8s.io/kms/apis/v2"
)

const softHSM = "/usr/lib/softhsm/libsofthsm2.so"

// newHSM sets up SoftHSM2 with one token, which has the given keys.
func newHSM(t *testing.T, keys ...string) (cfg tokenConfig, tokens string) {
	for _, program := range []string{softHSM, "softhsm2-util", "pkcs11-tool"} {
		_, missing := exec.LookPath(program)
		if _, err := os.Stat(program); err != nil && missing != nil {
			require.NotEqual(t, "true", os.Getenv("CI"), "CI needs %s", program)
			t.Skipf("%s is not installed", program)
		}
	}
	tokens = t.TempDir()
	conf := filepath.Join(t.TempDir(), "softhsm2.conf")
	require.NoError(t, os.WriteFile(conf, []byte("directories.tokendir = "+tokens+"\n"), 0o600))
	t.Setenv("SOFTHSM2_CONF", conf)
	do := func(command ...string) {
		output, err := exec.CommandContext(t.Context(), command[0], command[1:]...).CombinedOutput()
		require.NoError(t, err, "%s", output)
	}
	do("softhsm2-util", "--init-token", "--free", "--label", "test", "--pin", "4711", "--so-pin", "12345678")
	for _, key := range keys {
		do("pkcs11-tool", "--module", softHSM, "--login", "--pin", "4711",
			"--keygen", "--key-type", "AES:32", "--label", key, "--sensitive")
	}
	return tokenConfig{module: softHSM, token: "test", key: keys[0], pin: "4711"}, tokens
}

// start serves cfg until stop is called, and returns a client.
func start(t *testing.T, cfg tokenConfig, socket string) (_ kmsapi.KeyManagementServiceClient, stop func()) {
	token, err := openToken(cfg)
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	stopped := make(chan error)
	go func() { stopped <- serve(ctx, socket, token) }()
	listens := func() bool {
		conn, err := new(net.Dialer).DialContext(ctx, "unix", socket)
		return err == nil && conn.Close() == nil
	}
	require.Eventually(t, listens, time.Minute, time.Millisecond)
	conn, err := grpc.NewClient("unix://"+socket, grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	return kmsapi.NewKeyManagementServiceClient(conn), func() {
		require.NoError(t, conn.Close())
		cancel()
		require.NoError(t, <-stopped)
		token.close()
	}
}

func TestOnlyItsOwnKeyDecrypts(t *testing.T) {
	cfg, _ := newHSM(t, "root", "other")
	socket := filepath.Join(t.TempDir(), "s")
	api, stop := start(t, cfg, socket)
	info, err := os.Stat(socket)
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o600), info.Mode().Perm())
	sealed, err := api.Encrypt(t.Context(), &kmsapi.EncryptRequest{Plaintext: []byte("a data key")})
	require.NoError(t, err)
	stop()

	for key, opens := range map[string]bool{"root": true, "other": false} {
		cfg.key = key
		api, stop = start(t, cfg, socket)
		opened, err := api.Decrypt(t.Context(), &kmsapi.DecryptRequest{Ciphertext: sealed.GetCiphertext()})
		require.Equal(t, opens, err == nil && string(opened.GetPlaintext()) == "a data key")
		_, err = api.Decrypt(t.Context(), &kmsapi.DecryptRequest{Ciphertext: []byte("short")})
		require.Error(t, err)
		stop()
	}
}

func TestItOutlastsATokenThatGoesAway(t *testing.T) {
	cfg, tokens := newHSM(t, "root")
	api, stop := start(t, cfg, filepath.Join(t.TempDir(), "s"))
	defer stop()
	health := func() string {
		status, err := api.Status(t.Context(), &kmsapi.StatusRequest{})
		require.NoError(t, err)
		return status.GetHealthz()
	}
	require.Equal(t, "ok", health())
	require.NoError(t, os.Rename(tokens, tokens+".away"))
	// SoftHSM2 notices only when it starts over, which a failed call brings about.
	_, err := api.Decrypt(t.Context(), &kmsapi.DecryptRequest{Ciphertext: make([]byte, 60)})
	require.Error(t, err)
	require.NotEqual(t, "ok", health())
	require.NoError(t, os.Rename(tokens+".away", tokens))
	require.Equal(t, "ok", health())
}

func TestEachMistakeIsNamed(t *testing.T) {
	good, _ := newHSM(t, "root", "twin", "twin")
	for words, change := range map[string]func(*tokenConfig){
		"no such file":            func(cfg *tokenConfig) { cfg.module += ".missing" },
		"does not load":           func(cfg *tokenConfig) { cfg.module = "main.go" },
		`this user sees ["test"]`: func(cfg *tokenConfig) { cfg.token = "tset" },
		"refused the PIN":         func(cfg *tokenConfig) { cfg.pin = "0000" },
		"no AES key":              func(cfg *tokenConfig) { cfg.key = "toor" },
		"several AES keys":        func(cfg *tokenConfig) { cfg.key = "twin" },
	} {
		cfg := good
		change(&cfg)
		_, err := openToken(cfg)
		require.ErrorContains(t, err, words)
		require.Equal(t, cfg.pin != good.pin, exitCode(err) == exitPINRefused)
	}
}

func TestARefusedPINIsNotSentAgain(t *testing.T) {
	cfg, _ := newHSM(t, "root")
	token, err := openToken(cfg)
	require.NoError(t, err)
	defer token.close()
	token.disconnect()
	token.cfg.pin = "0000"
	require.ErrorIs(t, token.check(), errPINRefused)
	token.cfg.pin = cfg.pin
	require.ErrorIs(t, token.check(), errPINRefused)
}

func TestOnlyAnAbandonedSocketIsTakenOver(t *testing.T) {
	path := filepath.Join(t.TempDir(), "s")
	first, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	require.NoError(t, err)
	_, err = listen(t.Context(), path)
	require.ErrorContains(t, err, "another program")
	first.SetUnlinkOnClose(false)
	require.NoError(t, first.Close())
	second, err := listen(t.Context(), path)
	require.NoError(t, err)
	require.NoError(t, second.Close())

	require.NoError(t, os.WriteFile(path, []byte("4711"), 0o600))
	_, err = listen(t.Context(), path)
	require.ErrorContains(t, err, "not a socket")
	require.FileExists(t, path)
}

func TestAPINFileIsReadAsPeopleSaveIt(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pin")
	for content, want := range map[string]string{
		"47 11":                    "47 11",
		"\ufeff4711 \r\n\r\n":      "4711",
		"\xff\xfe4\x007\x00\n\x00": "47",
		"4\x007\x00":               "",
		"4711\n0815\n":             "",
		"\n":                       "",
	} {
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		pin, err := readPIN(path)
		require.Equal(t, want, pin)
		require.Equal(t, want == "", err != nil)
	}
}
