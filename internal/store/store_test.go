package store_test

import (
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
)

func TestServersThatStartTogetherAgreeOnKeysAndCA(t *testing.T) {
	cfg := backend.Config{Client: etcdtest.Client(t), Roots: keyring.Roots{Current: storetest.RootKey(t, 1)}}
	stores := make([]*store.Store, 8)
	var group errgroup.Group
	for i := range stores {
		group.Go(func() (err error) {
			stores[i], err = store.Open(t.Context(), cfg)
			return err
		})
	}
	require.NoError(t, group.Wait())
	want, err := accounts.NewAuthorities(stores[0].Backend).Read(t.Context(), nil)
	require.NoError(t, err)
	wantKeys, err := stores[0].Backend.KeyStatus(t.Context())
	require.NoError(t, err)
	for _, opened := range stores {
		ca, err := accounts.NewAuthorities(opened.Backend).Read(t.Context(), nil)
		require.NoError(t, err)
		require.Equal(t, want.Current.ID(), ca.Current.ID())
		keys, err := opened.Backend.KeyStatus(t.Context())
		require.NoError(t, err)
		require.Equal(t, wantKeys, keys)
	}
}

func TestOpenRefusesWhatItCannotServeAndChangesNothing(t *testing.T) {
	f := storetest.New(t)
	open := func(change func(*backend.Config)) error {
		cfg, before := f.Backend.Config, f.Raw("")
		change(&cfg)
		_, err := store.Open(t.Context(), cfg)
		require.Equal(t, before, f.Raw(""))
		return err
	}
	otherKey := storetest.RootKey(t, 2)
	require.ErrorIs(t, open(func(c *backend.Config) { c.Roots.Current = otherKey }), keyring.ErrWrongRootKey)
	require.ErrorContains(t, open(func(c *backend.Config) { c.Prefix += "audit" }), "not a Plugsafe store")
	f.Tamper(layout.Keyring, "")
	require.ErrorContains(t, open(func(*backend.Config) {}), "keyring is missing")
	f.Tamper(layout.Format, "3")
	require.ErrorContains(t, open(func(*backend.Config) {}), `format "3"`)
}

func TestPrefixesKeepStoresApart(t *testing.T) {
	f := storetest.New(t)
	other := f.Peer(func(c *backend.Config) { c.Prefix = "/plugsafe2" })
	other.Create("a")
	_, err := f.Plugins.GetPlugin(t.Context(), "a")
	require.True(t, trace.IsNotFound(err))
}

func TestSweepDeletesOnlyWhatExpired(t *testing.T) {
	f := storetest.New(t)
	require.NoError(t, f.Backend.Begin().Commit(t.Context(), backend.Trail{RequestID: "old"}))
	f.Clock.Advance(backend.ReceiptLifetime)
	require.NoError(t, f.Backend.Begin().Commit(t.Context(), backend.Trail{RequestID: "new"}))
	f.Clock.Advance(time.Minute)
	require.NoError(t, f.Sweep(t.Context()))
	require.Len(t, f.Raw(layout.Expiring), 1)
	require.Contains(t, f.Raw(layout.Expiring), layout.Receipts+"new")
}
