package local

import (
	"bytes"
	"slices"
	"testing"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/lib/events"
)

func (f *fixture) backup() []byte {
	var file bytes.Buffer
	require.NoError(f.t, f.Backup(f.t.Context(), &file))
	return file.Bytes()
}

func TestRestoreKeepsTheOrderOfCredentialsAndEvents(t *testing.T) {
	f := newFixture(t)
	f.createMany(200)
	f.sealAll()
	// Names and keys sort against the order of commits, and these events stay unsealed.
	for _, name := range []string{"z", "m", "a"} {
		p, err := f.GetPlugin(t.Context(), numbered(0))
		require.NoError(t, err)
		change := Change{Plugin: p.Plugin, Destination: destination, Add: []types.PluginStaticCredentials{token(name)}}
		require.NoError(t, f.UpdatePlugin(t.Context(), p, change, Trail{Events: []types.Event{f.event(name)}}))
		f.emit("1", "2", "3")
	}
	file := f.backup()
	_, err := CheckBackup(bytes.NewReader(file), f.Roots)
	require.NoError(t, err)

	elsewhere := func(c *Config) { c.Client, c.Prefix = etcdtest.Client(t), "/moved/" }
	cfg := f.Config
	elsewhere(&cfg)
	require.NoError(t, Restore(t.Context(), cfg, bytes.NewReader(file)))
	restored := f.peer(func(c *Config) { *c = cfg })

	log := restored.search(types.EventQuery{})
	require.Equal(t, events.StoreRestore, log[0].Type)
	require.Equal(t, f.search(types.EventQuery{}), log[1:])
	require.Empty(t, restored.problems(""))
	plugin, err := restored.GetPlugin(t.Context(), numbered(0))
	require.NoError(t, err)
	credentials, err := restored.CredentialsOf(t.Context(), plugin.Label())
	require.NoError(t, err)
	require.True(t, slices.EqualFunc([]string{"a", "m", "z", numbered(0) + "-1"}, credentials, func(name string, c *Credential) bool { return name == c.Metadata.Name }))
	restored.requireSecret("a")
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
	f := newFixture(t)
	f.createMany(300)
	want, created := f.raw("plugin"), 300
	file := &busyWriter{change: func() {
		f.create(numbered(created))
		created++
	}}
	require.NoError(t, f.Backup(t.Context(), file))
	require.Greater(t, created, 310)

	cfg := f.Config
	cfg.Prefix = "/copy/"
	require.NoError(t, Restore(t.Context(), cfg, file))
	require.Equal(t, want, f.peer(func(c *Config) { *c = cfg }).raw("plugin"))
}

func TestRestoreNeverOverwritesAndIsNeverServedHalfDone(t *testing.T) {
	f := newFixture(t)
	f.createMany(100)
	f.sealAll()
	file, before := f.backup(), f.raw("")
	require.True(t, trace.IsAlreadyExists(Restore(t.Context(), f.Config, bytes.NewReader(file))))
	require.Equal(t, before, f.raw(""))

	cfg := f.Config
	cfg.Prefix = "/copy/"
	for calls := int64(2); ; calls++ {
		dying := cfg
		dying.Client = f.dyingClient(calls)
		if Restore(t.Context(), dying, bytes.NewReader(file)) == nil {
			require.Greater(t, calls, int64(5))
			break
		}
		_, err := Open(t.Context(), cfg)
		require.ErrorContains(t, err, "restore that has not finished")
	}
	require.Equal(t, f.raw("plugin"), f.peer(func(c *Config) { *c = cfg }).raw("plugin"))
}
