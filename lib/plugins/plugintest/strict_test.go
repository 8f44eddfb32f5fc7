package plugintest

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

type host struct{ ID string }

// syncing is a strict suite for a type that syncs a vendor's two hosts as told.
func syncing(run func(context.Context, *plugins.Env) error) Config {
	cfg := config(sound)
	cfg.Strict = true
	cfg.Type.Settings = append(cfg.Type.Settings, plugins.SyncIntervalSetting())
	cfg.Type.Run = run
	cfg.Vendor = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"hosts": [{"id": "a"}, {"id": "b"}]}`)
	})
	return cfg
}

type page struct {
	Hosts []host
	Next  string
}

// fetch is careless: it goes round plugins.API, and takes any reply that it cannot read for an empty list.
func fetch(ctx context.Context, env *plugins.Env, url string) (found page) {
	req, _ := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if reply, err := env.HTTP.Do(req); err == nil {
		defer reply.Body.Close()
		_ = json.NewDecoder(reply.Body).Decode(&found)
	}
	return found
}

func careless(ctx context.Context, env *plugins.Env) error {
	var items []types.InventoryItem
	for _, h := range fetch(ctx, env, env.Settings["api_endpoint"]).Hosts {
		items = append(items, types.InventoryItem{Kind: "host", ID: "host-" + h.ID})
	}
	if len(items) == 0 {
		env.Healthy()
		return nil
	}
	return env.ReplaceInventory(ctx, items)
}

func TestEachStrictRuleCatchesItsFault(t *testing.T) {
	cfg := syncing(careless)
	require.ErrorContains(t, webPageIsNoSuccess(cfg), "Run, at request 1")
	require.ErrorContains(t, emptyObjectIsNoSuccess(cfg), "Check, at request 1")
	require.ErrorContains(t, refusalIsNoSuccess(cfg), "Run, at request 1")
	require.ErrorContains(t, droppedConnectionIsAnOutage(cfg), "Run, at request 1")
	require.ErrorContains(t, oneBadReadCostsNoSync(cfg), "all 2 items")
	require.ErrorContains(t, emptyListIsLeftToTheServer(cfg), "stale")
	require.ErrorContains(t, itemWithoutAnIDIsMalformed(cfg), "empty objects")

	require.ErrorContains(t, endlessPagesEnd(syncing(func(ctx context.Context, env *plugins.Env) error {
		for url := env.Settings["api_endpoint"]; url != ""; {
			url = fetch(ctx, env, url).Next
		}
		return env.ReplaceInventory(ctx, nil)
	})), "without end")
}

func TestATypeThatTakesAnyReplyStillPassesWithoutStrict(t *testing.T) {
	cfg := config(sound)
	strict := cfg.Vendor
	cfg.Vendor = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		strict.ServeHTTP(w, r)
		_, _ = io.WriteString(w, "<html>Thank you</html>")
	})
	Run(t, cfg)
}
