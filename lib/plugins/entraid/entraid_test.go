package entraid_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

func TestSyncFollowsLinksPastEmptyPages(t *testing.T) {
	w := testkit.New(t)
	w.EntraID.Update(func() { w.EntraID.Users = 2100 })
	w.Run(w.Request("entra", w.EntraID.Vendor, "secret"))
	items := w.Inventory(0, "entra", time.Time{})
	require.Len(t, items, 2100)
	require.Equal(t, "true", items["user/id-02100"].Attributes["enabled"])
}

func TestTheTenantAndTheLoginEndpointAreDestinations(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("entra", w.EntraID.Vendor, "secret"))
	for setting, value := range map[string]string{"tenant_id": "other", "login_endpoint": w.URL(w.Webhook)} {
		req := w.Request("entra", w.EntraID.Vendor)
		req.Plugin.Spec.Settings[setting] = value
		_, err := w.Proxy.UpdatePlugin(t.Context(), req)
		require.ErrorContains(t, err, "needs a new credential")
	}
}
