package auth_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"strings"
	"testing"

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
