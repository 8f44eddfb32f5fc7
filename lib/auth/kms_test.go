package auth_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"github.com/tink-crypto/tink-go/v2/tink"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/store/kms"
	"github.com/plugsafe/plugsafe/internal/testonly/kmstest"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/authtest"
)

func rootedIn(plugin *kmstest.Plugin) func(*auth.Config) {
	return func(cfg *auth.Config) { cfg.RootKey = kms.New(plugin.Socket) }
}

// requireSealing stores a secret through each server, and reads it through each.
func requireSealing(t *testing.T, w *testkit.World, servers ...*authtest.Stack) {
	t.Helper()
	for _, writer := range servers {
		name := "p-" + strings.ToLower(rand.Text())
		_, err := writer.Proxy.CreatePlugin(t.Context(), w.Request(name, w.Okta.Vendor, "token"))
		require.NoError(t, err)
		for _, reader := range servers {
			read, err := reader.Admin.GetPluginStaticCredentials(t.Context(), name+"-1")
			require.NoError(t, err)
			require.Equal(t, "token", read.Spec.Credentials.APIToken.Reveal())
		}
	}
}

func TestTheRootKeyMovesToAKMSAndBackWhileOneServerAlwaysServes(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	servers := []*authtest.Stack{w.Stack, authtest.New(t, w.Config)}
	first, second := kmstest.Start(t, "first"), kmstest.Start(t, "second")
	old := func() tink.AEAD { return w.Config.RootKey }
	for i, next := range []func() tink.AEAD{
		func() tink.AEAD { return kms.New(first.Socket) },
		func() tink.AEAD { return kms.New(second.Socket) },
		func() tink.AEAD { return storetest.RootKey(t, 7) },
	} {
		outgoing := w.Config
		outgoing.RootKey, outgoing.PreviousRootKey = old(), nil
		for _, server := range servers {
			server.Config.RootKey, server.Config.PreviousRootKey = next(), outgoing.RootKey
			server.Start()
			requireSealing(t, w, servers...)
		}
		require.NoError(t, w.Admin.RotateKeys(t.Context(), nil))
		requireSealing(t, w, servers...)
		_, err := auth.New(t.Context(), outgoing)
		require.ErrorIs(t, err, keyring.ErrWrongRootKey)

		var backup bytes.Buffer
		require.NoError(t, w.Admin.Backup(t.Context(), &backup))
		restored := auth.Config{Etcd: w.Config.Etcd, Prefix: fmt.Sprint("/restored", i), RootKey: next()}
		require.NoError(t, auth.Restore(t.Context(), restored, bytes.NewReader(backup.Bytes())))
		restored.Types, restored.DisableManager = w.Config.Types, true
		requireSealing(t, w, authtest.New(t, restored))
		old = next
	}
}

func TestAnOutageOfTheKMSDoesNotStopARunningServer(t *testing.T) {
	plugin := kmstest.Start(t, "key")
	w := testkit.New(t, rootedIn(plugin))
	calls := plugin.Calls()
	w.Run(w.Request("before", w.Okta.Vendor, "token"))
	require.Equal(t, calls, plugin.Calls())

	// Another server brings a new root key, which changes the stored keyring.
	moving := w.Config
	moving.RootKey, moving.PreviousRootKey = storetest.RootKey(t, 7), kms.New(plugin.Socket)
	_, err := auth.New(t.Context(), moving)
	require.NoError(t, err)

	plugin.Stop()
	w.Run(w.Request("during", w.Okta.Vendor, "token"))
	requireSealing(t, w, w.Stack)
	require.NoError(t, w.Server.Ready(t.Context()))
	require.ErrorContains(t, w.Admin.Backup(t.Context(), io.Discard), "is unavailable: there is no such socket")
}

func TestKeysDoNotRotateDuringAnOutageAndAServerThatMissedARotationSaysSo(t *testing.T) {
	plugin := kmstest.Start(t, "key")
	w := testkit.New(t, testkit.NoManager, rootedIn(plugin))
	cfg := w.Config
	rootedIn(plugin)(&cfg)
	other := authtest.New(t, cfg)

	plugin.Stop()
	require.ErrorContains(t, w.Admin.RotateKeys(t.Context(), nil), "the KMS at")
	requireSealing(t, w, w.Stack, other)

	plugin.Resume()
	require.NoError(t, w.Admin.RotateKeys(t.Context(), nil))
	plugin.Stop()
	require.True(t, keyring.IsOutage(other.Server.Ready(t.Context())))
	both := dial(t, client.Config{Addrs: []string{other.Addr, w.Addr}, TLS: w.TLS("ci", types.RoleEditor, day)})
	_, err := both.CreatePlugin(t.Context(), w.Request("failed-over", w.Okta.Vendor, "token"))
	require.NoError(t, err)

	plugin.Resume()
	require.NoError(t, other.Server.Ready(t.Context()))
	requireSealing(t, w, w.Stack, other)
}

func TestALeaderThatCannotOpenTheDataKeysHandsOver(t *testing.T) {
	plugin := kmstest.Start(t, "key")
	for name, cutOff := range map[string]func(leader, other *auth.Config){
		"its KMS is down": func(leader, other *auth.Config) {
			leader.RootKey = kms.New(plugin.Socket)
			other.PreviousRootKey = kms.New(plugin.Socket)
		},
		"it lacks the new root key": func(leader, other *auth.Config) {
			leader.RootKey = storetest.RootKey(t, 1)
			other.PreviousRootKey = leader.RootKey
		},
	} {
		t.Run(name, func(t *testing.T) {
			var next auth.Config
			w := testkit.New(t, func(cfg *auth.Config) { cutOff(cfg, &next) })
			w.Run(w.Request("before", w.Okta.Vendor, "token"))
			cfg := w.Config
			cfg.RootKey, cfg.PreviousRootKey = storetest.RootKey(t, 7), next.PreviousRootKey
			other := authtest.New(t, cfg)
			plugin.Stop()
			defer plugin.Resume()
			require.NoError(t, other.Admin.RotateKeys(t.Context(), nil))

			identity := other.TLS("ci", types.RoleEditor, day)
			both := dial(t, client.Config{Addrs: []string{w.Addr, other.Addr}, TLS: identity})
			_, err := both.CreatePlugin(t.Context(), w.Request("after", w.Okta.Vendor, "token"))
			require.NoError(t, err)
			other.WaitForStatus(100*time.Millisecond, "after", types.StatusRunning, "")
			require.True(t, trace.IsConnectionProblem(w.Server.Ready(t.Context())))
		})
	}
}

func TestAKMSThatHasChangedItsKeyMakesNoBackupUntilTheStoreIsMovedToThat(t *testing.T) {
	plugin := kmstest.Start(t, "first")
	w := testkit.New(t, testkit.NoManager, rootedIn(plugin))
	rootKeyID := func() string {
		status, err := w.Admin.GetKeyStatus(t.Context())
		require.NoError(t, err)
		return status.RootKeyID
	}
	plugin.ReplaceKey("second")
	require.ErrorContains(t, w.Admin.Backup(t.Context(), io.Discard),
		`with the key "second", but it was sealed by "first"`)
	require.Equal(t, "first", rootKeyID())

	// That is the rescue when a key is lost, as the running server still has the data keys.
	require.NoError(t, w.Admin.RotateKeys(t.Context(), nil))
	require.Equal(t, "second", rootKeyID())
	require.NoError(t, w.Admin.Backup(t.Context(), io.Discard))
}

func TestAStoreRestoredWithThePreviousRootKeyOpensWithTheNewOne(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	var backup bytes.Buffer
	require.NoError(t, w.Admin.Backup(t.Context(), &backup))
	cfg := w.Config
	cfg.Prefix, cfg.RootKey, cfg.PreviousRootKey = "/restored", storetest.RootKey(t, 7), w.Config.RootKey
	require.NoError(t, auth.Restore(t.Context(), cfg, bytes.NewReader(backup.Bytes())))
	cfg.PreviousRootKey = nil
	requireSealing(t, w, authtest.New(t, cfg))
}
