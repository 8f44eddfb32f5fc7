package auth_test

import (
	"crypto/rand"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/events"
)

const smallQuota = 8 << 20

func withSmallQuota(t *testing.T) func(*auth.Config) {
	return func(cfg *auth.Config) {
		cfg.Etcd = etcdtest.ClientWithQuota(t, smallQuota)
		cfg.QuotaBytes = smallQuota
	}
}

func TestASyncFailsBeforeItTakesTheRoomOfCredentials(t *testing.T) {
	w := testkit.New(t, withSmallQuota(t))
	w.Okta.Update(func() { w.Okta.Users, w.Okta.Groups = standin.OktaUsers(5000), nil })
	// Each fits alone, and all of them would fill the store.
	const plugins = 8
	for i := range plugins {
		w.Create(w.Request(fmt.Sprint("okta", i), w.Okta.Vendor, "token"))
	}

	var refused int
	for i := range plugins {
		status := w.AwaitStatus(0, fmt.Sprint("okta", i), func(s types.PluginStatus) bool {
			return !s.LastSync.IsZero() || s.Code == types.StatusError
		})
		if status.Code == types.StatusError {
			require.Contains(t, status.Message, "is left for inventory")
			refused++
		}
	}
	require.Positive(t, refused)
	require.Less(t, refused, plugins)

	status, err := w.Admin.GetStoreStatus(t.Context())
	require.NoError(t, err)
	require.Less(t, status.InUseBytes, int64(smallQuota/4*3))
	require.EqualValues(t, 5000*(plugins-refused), status.InventoryItems, "no sync is stored in part")
	w.Rotate("okta0", w.Okta.Accept("next"), types.WriteOptions{})
}

func TestAStoreThatIsFullOfInventoryRecovers(t *testing.T) {
	w := testkit.New(t, testkit.NoManager, withSmallQuota(t))
	w.Create(w.Request("small", w.Okta.Vendor, "token"))
	w.Create(w.Request("large", w.Okta.Vendor, "token"))
	inventoryOf := func(name string) string {
		plugin := w.Plugin(name)
		return layout.InventoryOf(plugin.Label())
	}
	w.PutRaw(inventoryOf("small")+"user/1", "{}")
	dir := layout.DefaultPrefix + inventoryOf("large")
	w.Eventually(0, func() bool {
		_, err := w.Config.Etcd.Put(t.Context(), dir+"user/"+rand.Text(), strings.Repeat("x", 60_000))
		return err != nil
	})

	require.ErrorContains(t, w.Admin.DeletePlugin(t.Context(), "large"), "the store is full")
	status, err := w.Admin.GetStoreStatus(t.Context())
	require.NoError(t, err)
	require.Equal(t, "large", status.LargestInventory.Plugin)

	status, err = w.Admin.RecoverStoreWith(t.Context(), types.RecoverRequest{DropInventory: []string{"large"}})
	require.NoError(t, err)
	require.Equal(t, types.InventorySize{Plugin: "small", Items: 1}, status.LargestInventory)
	require.Equal(t, []string{"large-1"}, w.Credentials("large"))
	require.Contains(t, w.Events(types.EventQuery{Type: events.StoreRecover})[0].Message, "inventory of large")
}

func TestOneRecoveryFreesAllThatADeletionHasLeft(t *testing.T) {
	for _, drop := range [][]string{{"okta"}, nil} {
		w := testkit.New(t)
		w.Okta.Update(func() { w.Okta.Users, w.Okta.Groups = standin.OktaUsers(10_000), nil })
		w.Run(w.Request("okta", w.Okta.Vendor, "token"))
		w.AwaitStatus(0, "okta", func(s types.PluginStatus) bool { return !s.LastSync.IsZero() })
		if drop == nil {
			require.NoError(t, w.Admin.DeletePlugin(t.Context(), "okta"))
		}
		status, err := w.Admin.RecoverStoreWith(t.Context(), types.RecoverRequest{DropInventory: drop})
		require.NoError(t, err)
		require.Less(t, status.InUseBytes, int64(200<<10))
	}
}
