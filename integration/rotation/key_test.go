package rotation

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/keyvendor"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// keyWorld has a type "keyed", whose vendor accepts any token, and the certificates that are registered.
type keyWorld struct {
	*world
	registered sync.Map
}

// tokensEnd is when that vendor says that a token expires.
var tokensEnd = time.Date(2150, 1, 1, 0, 0, 0, 0, time.UTC)

func newKeyWorld(t *testing.T) *keyWorld {
	k := new(keyWorld)
	k.world = newWorld(t, testkit.With(plugins.Type{
		PluginType: types.PluginType{
			Name:        "keyed",
			Credentials: []types.CredentialKind{types.CredentialPrivateKey, types.CredentialAPIToken},
		},
		Check: func(ctx context.Context, env *plugins.Env) error {
			credential, err := env.Credential(ctx)
			if err != nil || credential.PrivateKey == nil {
				return err
			}
			if _, found := k.registered.Load(credential.PrivateKey.Certificate); !found {
				return keyvendor.Failure(types.VendorRejected, 401)
			}
			return nil
		},
		Run:    func(context.Context, *plugins.Env) error { return nil },
		Expiry: func(context.Context, *plugins.Env) (time.Time, error) { return tokensEnd, nil },
	}))
	return k
}

func keyed(credential types.PluginStaticCredentials) types.PluginRequest {
	return types.PluginRequest{
		Plugin:      types.Plugin{Metadata: types.Metadata{Name: "p"}, Spec: types.PluginSpec{Type: "keyed"}},
		Credentials: []types.PluginStaticCredentials{credential},
	}
}

func generated(clientID string) types.PluginStaticCredentials {
	return testkit.Resource("", types.Credential{PrivateKey: &types.PrivateKey{ClientID: clientID, Generate: true}})
}

func (k *keyWorld) register(name string) {
	infos, _, err := k.Admin.ListPluginStaticCredentials(k.t.Context(), types.CredentialQuery{Name: name})
	require.NoError(k.t, err)
	require.True(k.t, infos[0].Generated)
	require.NotContains(k.t, infos[0].PublicKey.JWK, `"d"`)
	k.registered.Store(infos[0].PublicKey.Certificate, true)
}

func TestAPluginWaitsQuietlyForItsFirstKeyToBeRegistered(t *testing.T) {
	w := newKeyWorld(t)
	w.Create(keyed(generated("app")))
	status := w.AwaitStatus(0, "p", func(s types.PluginStatus) bool { return s.Warning != "" })
	require.Equal(t, types.StatusStarting, status.Code)
	require.Contains(t, status.Warning, "plugsafe public-key p-1")
	w.Pass(time.Hour, time.Minute)

	again, err := w.Proxy.ApplyPlugin(t.Context(), keyed(generated("app")))
	require.NoError(t, err)
	require.False(t, again.Changed(), "the same file makes no second key")

	w.register("p-1")
	require.Empty(t, w.WaitForStatus(time.Second, "p", types.StatusRunning, "p-1").Warning)
	require.Equal(t, []string{"running"}, w.Statuses("p"))
	require.Empty(t, w.Events(types.EventQuery{Type: events.IncidentOpen}))

	w.registered.Clear()
	w.Start()
	w.WaitForStatus(0, "p", types.StatusUnauthorized, "") // A key that has worked has no excuse.

	corrected, err := w.Proxy.ApplyPlugin(t.Context(), keyed(generated("another app")))
	require.NoError(t, err)
	require.Equal(t, []string{"p-2"}, corrected.Added)
}

func TestAPluginRunsOnItsOldCredentialUntilTheNewKeyIsRegistered(t *testing.T) {
	w := newKeyWorld(t)
	w.Run(keyed(testkit.Token("", "token")))
	w.Rotate("p", generated("app").Spec.Credentials, types.WriteOptions{RetireAfter: time.Minute})
	w.AwaitStatus(0, "p", func(s types.PluginStatus) bool { return s.Warning != "" && s.Credential == "p-1" })
	w.Pass(time.Hour, time.Minute)
	require.Len(t, w.Credentials("p"), 2)

	w.register("p-2")
	w.Eventually(10*time.Second, func() bool { return len(w.Credentials("p")) == 1 })
	require.Equal(t, []string{"running"}, w.Statuses("p"))
}

func TestTheVendorsExpiryIsShownAndMakesNoFileDiffer(t *testing.T) {
	w := newKeyWorld(t)
	file := keyed(testkit.Token("", "token"))
	w.Run(file)
	w.AwaitStatus(0, "p", func(s types.PluginStatus) bool { return s.CredentialExpires.Equal(tokensEnd) })
	again, err := w.Proxy.ApplyPlugin(t.Context(), file)
	require.NoError(t, err)
	require.False(t, again.Changed())

	earlier := testkit.Token("", "another token")
	earlier.Metadata.Expires = tokensEnd.AddDate(-1, 0, 0)
	_, err = w.Proxy.ApplyPlugin(t.Context(), keyed(earlier))
	require.NoError(t, err)
	w.Eventually(0, func() bool { return len(w.Events(types.EventQuery{Type: events.CredentialsExpiry})) == 2 })
	require.Equal(t, earlier.Metadata.Expires, w.WaitForStatus(0, "p", types.StatusRunning, "p-2").CredentialExpires)
}
