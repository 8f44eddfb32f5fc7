package local_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

func TestAHostMustSayWhoActs(t *testing.T) {
	f, ctx := storetest.New(t), t.Context()
	plugin := f.Create("a")
	backend, err := local.Open(ctx, local.Config{
		Etcd: f.Backend.Client, RootKey: storetest.RootKey(t, 1), Types: []plugins.Type{storetest.Type()},
	})
	require.NoError(t, err)
	pluginsService := local.NewPluginsService(backend)
	credentials := local.NewPluginStaticCredentialsService(backend)
	before := f.Raw("")

	var nobody services.Actor
	_, created := pluginsService.CreatePlugin(ctx, nobody, storetest.NewPlugin("b"))
	_, added := credentials.CreatePluginStaticCredentials(ctx, nobody, "a", storetest.Token(""), types.WriteOptions{})
	_, read := credentials.GetPluginStaticCredentials(ctx, nobody, "a-1")
	_, matched := credentials.GetPluginStaticCredentialsByLabels(ctx, nobody, plugin.Selector())
	removed := credentials.DeletePluginStaticCredentials(ctx, nobody, "a-1")
	deleted := pluginsService.DeletePlugin(ctx, nobody, "a")
	for _, err := range []error{created, added, read, matched, removed, deleted} {
		require.ErrorContains(t, err, "services.Actor needs User")
	}
	require.Equal(t, before, f.Raw(""))
}

func TestAnEditThatIsNotPassedOnIsRefused(t *testing.T) {
	f := storetest.New(t)
	plugin := f.Create("a")
	plugin.Spec.Settings["host"] = "elsewhere"
	// Stored for the old host, the token would be sent there.
	change := services.PluginChange{Credentials: []types.PluginStaticCredentials{storetest.Token("for-elsewhere")}}
	_, err := f.Plugins.UpdatePlugin(t.Context(), tester, plugin, change)
	require.ErrorContains(t, err, "spec.settings.host was changed")
	require.Equal(t, []string{"a-1"}, f.Plugin("a").CredentialNames)
}

func TestALeaderRecordsNothingThatDidNotHappen(t *testing.T) {
	f, ctx := storetest.New(t), t.Context()
	term := f.Lead()
	a := f.Create("a")
	f.Create("b")
	before := f.Raw("")

	for _, event := range []types.Event{
		{Type: events.PluginDelete, Plugin: "a"},
		{Type: events.PluginStatus, Plugin: "b"},
	} {
		err := term.State.SetDeliveries(ctx, a, services.Deliveries{Cursor: 1}, event)
		require.ErrorContains(t, err, "does not report on the state")
		update := services.StatusUpdate{Events: []types.Event{event}}
		require.ErrorContains(t, term.State.SetStatus(ctx, a, update), "does not report on the state")
	}
	require.Equal(t, before, f.Raw(""))
}
