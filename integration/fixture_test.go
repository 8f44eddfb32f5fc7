package integration

import (
	"os/exec"
	"testing"

	"github.com/sirupsen/logrus"
	"github.com/stretchr/testify/require"
	"github.com/tink-crypto/tink-go/v2/tink"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/daemon"
	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/store/embedded"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/lib/authtest"
)

// fixture is a directory with one store, as a data directory and as a backup.
type fixture string

func (f fixture) file(name string) string { return string(f) + name }

func (f fixture) rootKey(t *testing.T) tink.AEAD {
	key, err := keyring.ReadRootKeyFile(f.file("test-only-root.key"))
	require.NoError(t, err)
	return key
}

func (f fixture) unpack(t *testing.T) datadir.Dir {
	dir := t.TempDir()
	untar := exec.CommandContext(t.Context(), "tar", "-xzf", f.file("data-dir.tar.gz"), "-C", dir)
	output, err := untar.CombinedOutput()
	require.NoError(t, err, "%s", output)
	return datadir.Dir(dir)
}

func (f fixture) restore(t *testing.T) datadir.Dir {
	dir := datadir.Dir(t.TempDir())
	store := daemon.Store{DataDir: dir, RootKey: datadir.RootKeySource{File: f.file("test-only-root.key")}}
	_, err := daemon.Restore(t.Context(), store, f.file("store.backup"), logrus.New())
	require.NoError(t, err)
	return dir
}

func startEmbedded(t *testing.T, dir datadir.Dir) *clientv3.Client {
	etcd, err := embedded.Start(t.Context(), embedded.Config{Dir: dir.Etcd(), NoFsync: true, Log: logrus.New()})
	require.NoError(t, err)
	t.Cleanup(etcd.Close)
	return etcd.Client
}

// requireSecrets takes credentials by their names.
func requireSecrets(t *testing.T, s *authtest.Stack, secrets map[string]types.Credential) {
	for name, want := range secrets {
		got, err := s.Admin.GetPluginStaticCredentials(t.Context(), name)
		require.NoError(t, err)
		require.Equal(t, want, got.Spec.Credentials)
	}
}
