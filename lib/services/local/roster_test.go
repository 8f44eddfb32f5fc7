package local_test

import (
	"context"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/services"
)

// After each write of another server, searches and sums must at once agree with a full read.
func TestSearchesAndSumsAreNeverBehind(t *testing.T) {
	writer := storetest.New(t)
	reader := writer.Peer(func(*backend.Config) {})
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { reader.Local.Run(ctx) })
	defer running.Wait()
	defer stop()

	term := writer.Lead()
	random := rand.New(rand.NewPCG(1, 2))
	names := []string{"Okta-prod", "okta-test", "jamf", "jira", "ample", "a"}
	for step := range 120 {
		name := names[random.IntN(len(names))]
		plugin, err := writer.Plugins.GetPlugin(ctx, name)
		switch {
		case err != nil:
			writer.Create(name)
		case random.IntN(4) == 0:
			require.NoError(t, writer.Plugins.DeletePlugin(ctx, storetest.Tester, name))
		default:
			codes := types.StatusCodes()
			require.NoError(t, term.State.SetStatus(ctx, plugin, services.StatusUpdate{Status: types.PluginStatus{
				Code:              codes[random.IntN(len(codes))],
				Backlog:           random.Int64N(5),
				CredentialExpires: time.Unix(random.Int64N(1e9), 0).UTC(),
			}}))
		}
		if step%2 == 0 {
			writer.Emit("a write that the watch does not see")
		}

		all := listAll(t, reader, types.PluginQuery{})
		requireSums(t, reader, all)
		search := []string{"OKTA", "j", "ampl", "-test", "none"}[step%5]
		found := slices.DeleteFunc(slices.Clone(all), func(p types.Plugin) bool {
			return !strings.Contains(strings.ToLower(p.Metadata.Name+" "+p.Spec.Type), strings.ToLower(search))
		})
		require.ElementsMatch(t, found, listAll(t, reader, types.PluginQuery{Search: search}))
		slices.SortStableFunc(all, func(a, b types.Plugin) int {
			return int(lineup.TroubleOf(a.Status)) - int(lineup.TroubleOf(b.Status))
		})
		require.Equal(t, all, listAll(t, reader, types.PluginQuery{TroubleFirst: true}))
	}
}

func listAll(t *testing.T, f *storetest.Fixture, query types.PluginQuery) (all []types.Plugin) {
	for plugin, err := range services.All(func(page types.Page) ([]types.Plugin, string, error) {
		query.Page = types.Page{Size: 2, Token: page.Token}
		return f.Plugins.ListPlugins(t.Context(), query)
	}) {
		require.NoError(t, err)
		all = append(all, plugin)
	}
	return all
}

func requireSums(t *testing.T, f *storetest.Fixture, all []types.Plugin) {
	byStatus := map[types.StatusCode]int64{}
	var backlog int64
	var expiries []time.Time
	for _, plugin := range all {
		byStatus[plugin.Status.Code]++
		backlog += plugin.Status.Backlog
		if expires := plugin.Status.CredentialExpires; !expires.IsZero() {
			expiries = append(expiries, expires)
		}
	}
	slices.SortFunc(expiries, time.Time.Compare)
	summary, err := f.Plugins.Summarize(t.Context())
	require.NoError(t, err)
	require.Equal(t, byStatus, summary.ByStatus)
	require.Equal(t, backlog, summary.Backlog)
	require.Equal(t, expiries, summary.Expiries)
}
