package local

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/lib/services"
)

func TestServersThatStartTogetherAgreeOnKeysAndCA(t *testing.T) {
	cfg := Config{Client: etcdtest.Client(t), Roots: keyring.Roots{Current: rootKey(t, 1)}}
	stores := make([]*Store, 8)
	var group errgroup.Group
	for i := range stores {
		group.Go(func() (err error) {
			stores[i], err = Open(t.Context(), cfg)
			return err
		})
	}
	require.NoError(t, group.Wait())
	want, err := stores[0].CA(t.Context())
	require.NoError(t, err)
	for _, store := range stores {
		ca, err := store.CA(t.Context())
		require.NoError(t, err)
		require.True(t, want.Pool().Equal(ca.Pool()))
		require.Equal(t, stores[0].keys.Load().Primary(), store.keys.Load().Primary())
	}
}

func TestOpenRefusesWhatItCannotServeAndChangesNothing(t *testing.T) {
	f := newFixture(t)
	open := func(change func(*Config)) error {
		cfg, before := f.Config, f.raw("")
		change(&cfg)
		_, err := Open(t.Context(), cfg)
		require.Equal(t, before, f.raw(""))
		return err
	}
	require.ErrorIs(t, open(func(c *Config) { c.Roots.Current = rootKey(t, 2) }), keyring.ErrWrongRootKey)
	require.ErrorContains(t, open(func(c *Config) { c.Prefix += "audit" }), "not a Plugsafe store")
	f.tamper(keyringKey, "")
	require.ErrorContains(t, open(func(*Config) {}), "keyring is missing")
	f.tamper(formatKey, "2")
	require.ErrorContains(t, open(func(*Config) {}), `format "2"`)
}

func TestPrefixesKeepStoresApart(t *testing.T) {
	f := newFixture(t)
	other := f.peer(func(c *Config) { c.Prefix = "/plugsafe2" })
	other.create("a")
	_, err := f.GetPlugin(t.Context(), "a")
	require.True(t, trace.IsNotFound(err))
}

func TestCiphertextOpensOnlyAtItsKeyAndForItsDestination(t *testing.T) {
	f := newFixture(t)
	a, b := f.create("a"), f.create("b")
	require.NotContains(t, fmt.Sprint(f.raw("")), "secret of")

	_, err := f.ReadSecret(t.Context(), a.Label(), "a-1", "okta?org_url=elsewhere")
	require.ErrorIs(t, err, ErrUnreadable)
	keyOfA := credentialsOf(a.Label()) + "a-1"
	f.tamper(credentialsOf(b.Label())+"b-1", f.raw(keyOfA)[keyOfA])
	_, err = f.ReadSecret(t.Context(), b.Label(), "b-1", destination)
	require.ErrorIs(t, err, ErrUnreadable)
	f.requireSecret("a-1")
}

func TestPagesAreWholeWhateverTheSplitsSay(t *testing.T) {
	f := newFixture(t)
	f.createMany(1500)
	list := func(search string) (names []string) {
		for plugin, err := range services.All(func(page types.Page) ([]types.Plugin, string, error) {
			page.Size = 100
			return f.ListPlugins(t.Context(), types.PluginQuery{Page: page, Search: search})
		}) {
			require.NoError(t, err)
			names = append(names, plugin.Metadata.Name)
		}
		return names
	}
	var want []string
	for i := range 1500 {
		want = append(want, numbered(i))
	}
	require.Equal(t, want, list(""))
	require.NotEmpty(t, f.splits.keys)
	require.Less(t, f.splits.narrow(within(pluginsDir), 101).end, pluginsDir+numbered(300), "a page must read a narrow range")

	for _, name := range want[100:700] {
		f.tamper(pluginsDir+name, "")
	}
	require.Equal(t, append(want[:100:100], want[700:]...), list(""))
	require.Equal(t, want[1200:1300], list("P012"))
	_, _, err := f.ListPlugins(t.Context(), types.PluginQuery{Page: types.Page{Token: "!"}})
	require.True(t, trace.IsBadParameter(err))
}

func TestWritesOfADeletedPluginAreRefused(t *testing.T) {
	f := newFixture(t)
	old := f.create("a")
	require.NoError(t, f.DeletePlugin(t.Context(), old, func([]string) Trail { return Trail{} }))
	f.create("a")
	before := f.raw("")

	_, err := f.ReplaceInventory(t.Context(), old, []types.InventoryItem{{Kind: "user", ID: "1"}}, nil)
	require.ErrorIs(t, err, ErrStale)
	require.ErrorIs(t, f.SetStatus(t.Context(), old, types.PluginStatus{}, Progress{}, Trail{Events: []types.Event{f.event("a")}}), ErrStale)
	require.ErrorIs(t, f.SetCursor(t.Context(), old, 1, Trail{}), ErrStale)
	require.Equal(t, before, f.raw(""))
}

func TestOneStaleWriteDoesNotFailItsGroup(t *testing.T) {
	f := newFixture(t)
	stale := f.create("stale")
	stale.created++
	var group errgroup.Group
	for i := range 100 {
		group.Go(func() error { return f.tryCreate(numbered(i)) })
		group.Go(func() error {
			if err := f.SetStatus(t.Context(), stale, types.PluginStatus{}, Progress{}, Trail{Events: []types.Event{f.event("no")}}); !trace.IsCompareFailed(err) {
				return trace.Errorf("want a failed guard, got %v", err)
			}
			return nil
		})
	}
	require.NoError(t, group.Wait())
	require.Len(t, f.search(types.EventQuery{}), 101)
}

func TestInventoryOfLargeItemsFitsTransactions(t *testing.T) {
	f := newFixture(t)
	plugin := f.create("a")
	items := make([]types.InventoryItem, 100)
	for i := range items {
		items[i] = types.InventoryItem{Kind: "a/b", ID: fmt.Sprintf("../%03d é", i), Name: strings.Repeat("x", 60_000)}
	}
	changed := 0
	counts, err := f.ReplaceInventory(t.Context(), plugin, items, func(c types.InventoryChange) { changed += len(c.Changed) })
	require.NoError(t, err)
	require.Equal(t, map[string]int64{"a/b": 100}, counts)
	require.Equal(t, 100, changed)
	got, _, err := f.ListInventory(t.Context(), plugin.Label(), "a/b", types.Page{Size: 1})
	require.NoError(t, err)
	require.Equal(t, items[:1], got)
}

func TestWatchListsAgainAfterCompaction(t *testing.T) {
	f := newFixture(t)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var lists [][]string
	f.WatchPlugins(ctx, func(names []string) {
		if lists = append(lists, names); len(lists) == 1 {
			// Between the list and its watch, history moves on and is dropped.
			f.create("a")
			f.create("b")
			f.compact()
		} else {
			f.create("c")
		}
	}, func(name string) {
		require.Equal(t, "c", name)
		cancel()
	})
	require.Equal(t, [][]string{nil, {"a", "b"}}, lists)
}

func TestDeposedLeaderStopsAndCannotWrite(t *testing.T) {
	f := newFixture(t)
	plugin := f.create("a")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var deposed *Store
	f.Lead(ctx, func(term context.Context, fenced *Store) {
		require.NoError(t, fenced.SetCursor(term, plugin, 1, Trail{}))
		if deposed == nil {
			deposed = fenced
			f.tamper(leaderKey, "")
			<-term.Done()
			return
		}
		require.ErrorIs(t, deposed.SetCursor(term, plugin, 2, Trail{}), ErrStale)
		require.ErrorIs(t, deposed.AppendEvents(term, f.event("late")), ErrStale)
		cancel()
	})
	require.Empty(t, f.raw(leaderKey), "a clean stop hands over at once")
}

func TestSweepDeletesOnlyWhatExpired(t *testing.T) {
	f := newFixture(t)
	require.NoError(t, f.begin().commit(t.Context(), Trail{RequestID: "old"}))
	f.clock.Advance(receiptLifetime)
	require.NoError(t, f.begin().commit(t.Context(), Trail{RequestID: "new"}))
	f.clock.Advance(time.Minute)
	require.NoError(t, f.Sweep(t.Context()))
	require.Len(t, f.raw(expiringDir), 1)
	require.Contains(t, f.raw(expiringDir), receiptsDir+"new")
}

// BenchmarkLookup is what the manager does to find and open a plugin's newest credential.
func BenchmarkLookup(b *testing.B) {
	for _, plugins := range []int{100, 10_000} {
		b.Run(fmt.Sprint(plugins), func(b *testing.B) {
			f := newFixture(b)
			f.createMany(plugins)
			plugin, err := f.GetPlugin(b.Context(), numbered(plugins/2))
			require.NoError(b, err)
			for b.Loop() {
				matches, err := f.GetPluginStaticCredentialsByLabels(b.Context(), plugin.Selector())
				if err == nil {
					_, err = f.Decrypt(b.Context(), matches[0], destination)
				}
				if err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
