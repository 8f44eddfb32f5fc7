package jamf_test

import (
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

func withComputers(t *testing.T, n int) *testkit.World {
	w := testkit.New(t)
	w.Jamf.Update(func() {
		w.Jamf.Computers = nil
		for id := range n {
			w.Jamf.Computers = append(w.Jamf.Computers, id+1)
		}
	})
	return w
}

func TestEveryVersionAndBothKindsGiveTheSameInventory(t *testing.T) {
	w := withComputers(t, 1100)
	kinds := []types.CredentialKind{types.CredentialBasicAuth, types.CredentialOAuthClientSecret}
	for version := 4; version >= 1; version-- {
		w.Jamf.Update(func() { w.Jamf.Version = version })
		name := fmt.Sprint("v", version)
		kind := kinds[version%2]
		req := w.Request(name, w.Jamf.Vendor, "secret")
		req.Credentials[0].Spec.Credentials = types.NewCredential(kind, w.Jamf.ID, types.NewSecret("secret"))
		w.Run(req)
		items := w.Inventory(0, name, time.Time{})
		require.Len(t, items, 1100)
		require.Equal(t, types.InventoryItem{
			Kind: "computer",
			ID:   "1100",
			Name: "mac-1100",
			Attributes: map[string]string{
				"udid":          "UDID-1100",
				"serial_number": "C020001100",
				"model":         "MacBook Air",
				"os":            "macOS",
				"os_version":    "15.3",
				"managed":       "true",
				"last_contact":  "2026-01-05T09:00:00Z",
			},
		}, items["computer/1100"])
	}
}

func TestTokensAreReusedAndRenewedWithoutCountingAsARejection(t *testing.T) {
	w := withComputers(t, 1600)
	w.Jamf.Before(func(r *http.Request) {
		switch r.URL.Query().Get("page") {
		case "1":
			w.Clock.Advance(17 * time.Minute) // Most of a token's life.
		case "3":
			if w.Jamf.Tries("secret") == 4 {
				w.Jamf.EndSessions()
			}
		}
	})
	req := w.Request("jamf", w.Jamf.Vendor, "secret")
	req.Plugin.Spec.Settings["sync_interval"] = "24h"
	w.Run(req)
	require.Len(t, w.Inventory(0, "jamf", time.Time{}), 1600)
	require.Equal(t, 5, w.Jamf.Tries("secret"), "two checks, the sync, one renewal in time and one after a 401")
	require.Empty(t, w.Events(types.EventQuery{Type: events.Unhealthy}))
}

func TestADeletionDuringTheWalkHidesNoComputer(t *testing.T) {
	w := withComputers(t, 600)
	var once sync.Once
	w.Jamf.Before(func(r *http.Request) {
		if r.URL.Query().Get("page") == "1" {
			once.Do(func() { w.Jamf.Update(func() { w.Jamf.Computers = w.Jamf.Computers[1:] }) })
		}
	})
	w.Run(w.Request("jamf", w.Jamf.Vendor, "secret"))
	items := w.Inventory(0, "jamf", time.Time{})
	require.Contains(t, items, "computer/501")
	require.NotContains(t, items, "computer/1")
}
