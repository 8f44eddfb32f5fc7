package store_test

import (
	"bytes"
	"testing"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/events"
)

func takeBackup(t *testing.T, f *storetest.Fixture) []byte {
	var file bytes.Buffer
	require.NoError(t, f.Backup(t.Context(), &file))
	return file.Bytes()
}

func TestRestoreKeepsTheOrderOfCredentialsAndEvents(t *testing.T) {
	f := storetest.New(t)
	f.CreateMany(200)
	f.SealAll()
	// Names and keys sort against the order of commits, and these events stay unsealed.
	for _, name := range []string{"z", "m", "a"} {
		_, err := f.Credentials.CreatePluginStaticCredentials(
			t.Context(), storetest.Tester, storetest.Numbered(0), storetest.Token(name), types.WriteOptions{})
		require.NoError(t, err)
		f.Emit("1", "2", "3")
	}
	file := takeBackup(t, f)
	_, err := store.CheckBackup(bytes.NewReader(file), f.Backend.Roots)
	require.NoError(t, err)

	elsewhere := func(c *backend.Config) { c.Client, c.Prefix = etcdtest.Client(t), "/moved/" }
	cfg := f.Backend.Config
	elsewhere(&cfg)
	require.NoError(t, store.Restore(t.Context(), cfg, bytes.NewReader(file)))
	restored := f.Peer(func(c *backend.Config) { *c = cfg })

	log := restored.Search(types.EventQuery{})
	require.Equal(t, events.StoreRestore, log[0].Type)
	require.Equal(t, f.Search(types.EventQuery{}), log[1:])
	require.Empty(t, restored.Problems(""))
	credentials, err := restored.Credentials.CredentialsOf(t.Context(), restored.Plugin(storetest.Numbered(0)))
	require.NoError(t, err)
	var names []string
	for _, c := range credentials {
		names = append(names, c.Metadata.Name)
	}
	require.Equal(t, []string{"a", "m", "z", storetest.Numbered(0) + "-1"}, names)
	restored.RequireSecret("a")
}

// busyWriter changes the store each time the backup writes.
type busyWriter struct {
	bytes.Buffer
	change func()
}

func (w *busyWriter) Write(p []byte) (int, error) {
	w.change()
	return w.Buffer.Write(p)
}

func TestBackupIsOfOneMoment(t *testing.T) {
	f := storetest.New(t)
	f.CreateMany(300)
	want, created := f.Raw("plugin"), 300
	file := &busyWriter{change: func() {
		f.Create(storetest.Numbered(created))
		created++
	}}
	require.NoError(t, f.Backup(t.Context(), file))
	require.Greater(t, created, 310)

	cfg := f.Backend.Config
	cfg.Prefix = "/copy/"
	require.NoError(t, store.Restore(t.Context(), cfg, file))
	require.Equal(t, want, f.Peer(func(c *backend.Config) { *c = cfg }).Raw("plugin"))
}

func TestRestoreNeverOverwritesAndIsNeverServedHalfDone(t *testing.T) {
	f := storetest.New(t)
	f.CreateMany(100)
	f.SealAll()
	file, before := takeBackup(t, f), f.Raw("")
	require.True(t, trace.IsAlreadyExists(store.Restore(t.Context(), f.Backend.Config, bytes.NewReader(file))))
	require.Equal(t, before, f.Raw(""))

	cfg := f.Backend.Config
	cfg.Prefix = "/copy/"
	for calls := int64(2); ; calls++ {
		dying := cfg
		dying.Client = f.DyingClient(calls)
		if store.Restore(t.Context(), dying, bytes.NewReader(file)) == nil {
			require.Greater(t, calls, int64(5))
			break
		}
		_, err := store.Open(t.Context(), cfg)
		require.ErrorContains(t, err, "restore that has not finished")
	}
	require.Equal(t, f.Raw("plugin"), f.Peer(func(c *backend.Config) { *c = cfg }).Raw("plugin"))
}
