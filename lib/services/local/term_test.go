package local_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

func compare(
	t *testing.T, state services.PluginState, plugin *services.StoredPlugin, items ...types.InventoryItem,
) services.InventoryDiff {
	var found services.Listing
	for _, item := range items {
		require.NoError(t, found.Add(item))
	}
	diff, err := state.CompareInventory(t.Context(), plugin, &found)
	require.NoError(t, err)
	return diff
}

func TestWritesOfADeletedPluginAreRefused(t *testing.T) {
	f, ctx := storetest.New(t), t.Context()
	state := f.Lead().State
	old := f.Create("a")
	require.NoError(t, f.Plugins.DeletePlugin(ctx, storetest.Tester, "a"))
	f.Create("a")
	before := f.Raw("")

	diff := compare(t, state, old, types.InventoryItem{Kind: "user", ID: "1"})
	require.ErrorIs(t, diff.Apply(ctx, nil, nil), services.ErrStale)
	update := services.StatusUpdate{Events: []types.Event{{Type: events.PluginStatus, Plugin: "a"}}}
	require.ErrorIs(t, state.SetStatus(ctx, old, update), services.ErrStale)
	require.ErrorIs(t, state.SetDeliveries(ctx, old, services.Deliveries{Cursor: 1}), services.ErrStale)
	require.Equal(t, before, f.Raw(""))
}

func TestDeposedLeaderStopsAndCannotWrite(t *testing.T) {
	f := storetest.New(t)
	plugin := f.Create("a")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var deposed *services.Term
	f.Local.Lead(ctx, func(ctx context.Context, term services.Term) {
		require.NoError(t, term.State.SetDeliveries(ctx, plugin, services.Deliveries{Cursor: 1}))
		if deposed == nil {
			deposed = &term
			f.Tamper(layout.Leader, "")
			<-ctx.Done()
			return
		}
		require.ErrorIs(t, deposed.State.SetDeliveries(ctx, plugin, services.Deliveries{Cursor: 2}), services.ErrStale)
		_, err := deposed.Credentials.OpenCredential(ctx, storetest.Tester, plugin, "a-1", "too late")
		require.ErrorIs(t, err, services.ErrStale)
		err = deposed.Credentials.RetireCredentials(ctx, storetest.Tester, plugin, []string{"a-1"}, "too late")
		require.ErrorIs(t, err, services.ErrStale)
		cancel()
	})
	require.Empty(t, f.Raw(layout.Leader), "a clean stop hands over at once")
}

func TestADeposedLeaderStillSavesTheTokensThatItHasRefreshed(t *testing.T) {
	f, ctx := storetest.New(t), t.Context()
	first := services.OAuthTokens{Access: types.NewSecret("access 1"), Refresh: types.NewSecret("refresh 1")}
	second := services.OAuthTokens{Access: types.NewSecret("access 2"), Refresh: types.NewSecret("refresh 2")}
	change := services.PluginChange{Plugin: storetest.NewPlugin("a").Plugin, Tokens: &first}
	change.Plugin.Credentials.OAuth = true
	_, err := f.Plugins.CreatePlugin(ctx, storetest.Tester, change)
	require.NoError(t, err)
	handle, err := f.Lead().Credentials.OpenOAuthTokens(ctx, storetest.Tester, f.Plugin("a"), "to refresh")
	require.NoError(t, err)

	f.Tamper(layout.Leader, "")
	require.NoError(t, handle.Swap(ctx, first.Refresh, second))
	require.NoError(t, handle.Swap(ctx, first.Refresh, first), "a spent token replaces nothing")
	stored, err := handle.Read(ctx)
	require.NoError(t, err)
	require.Equal(t, second, stored)
}

func TestALeaderOpensAndRetiresOnlyAPluginsOwnCredentials(t *testing.T) {
	f, ctx := storetest.New(t), t.Context()
	keeper := f.Lead().Credentials
	a := f.Create("a")
	f.Create("b")

	own, err := keeper.OpenCredential(ctx, storetest.Tester, a, "a-1", "to try it")
	require.NoError(t, err)
	reads := f.Search(types.EventQuery{Type: events.CredentialsRead})
	require.Len(t, reads, 1, "the event comes before the first use")
	require.Equal(t, "to try it", reads[0].Message)
	secret, err := own.Read(ctx)
	require.NoError(t, err)
	require.Equal(t, "secret of a-1", secret.APIToken.Reveal())

	_, err = keeper.OpenCredential(ctx, storetest.Tester, a, "b-1", "to try it")
	require.True(t, trace.IsNotFound(err), "%v", err)
	require.ErrorContains(t, keeper.RetireCredentials(ctx, storetest.Tester, a, []string{"b-1"}, ""), "no credential")
	f.RequireSecret("b-1")
}

func TestInventoryOfLargeItemsFitsTransactions(t *testing.T) {
	f := storetest.New(t)
	plugin := f.Create("a")
	items := make([]types.InventoryItem, 100)
	for i := range items {
		items[i] = types.InventoryItem{Kind: "a/b", ID: fmt.Sprintf("../%03d é", i), Name: strings.Repeat("x", 60_000)}
	}
	changed := 0
	count := func(c types.InventoryChange) { changed += len(c.Changed) }
	diff := compare(t, f.Lead().State, plugin, items...)
	require.NoError(t, diff.Apply(t.Context(), nil, count))
	require.EqualValues(t, 100, diff.Kinds()["a/b"].Listed)
	require.Equal(t, 100, changed)
	query := types.InventoryQuery{Plugin: "a", Kind: "a/b", Page: types.Page{Size: 1}}
	got, _, err := f.Plugins.ListInventory(t.Context(), query)
	require.NoError(t, err)
	require.Equal(t, items[:1], got)
}

func TestWatchListsAgainAfterCompaction(t *testing.T) {
	f := storetest.New(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var lists [][]string
	f.Plugins.WatchPlugins(ctx, func(names []string) {
		if lists = append(lists, names); len(lists) == 1 {
			// Between the list and its watch, history moves on and is dropped.
			f.Create("a")
			f.Create("b")
			f.Compact()
		} else {
			f.Create("c")
		}
	}, func(name string) {
		require.Equal(t, "c", name)
		cancel()
	})
	require.Equal(t, [][]string{nil, {"a", "b"}}, lists)
}
