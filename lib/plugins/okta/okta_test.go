package okta_test

import (
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
)

func TestSyncReadsEveryPageAndWritesOnlyDifferences(t *testing.T) {
	var mu sync.Mutex
	var written []string
	w := testkit.New(t, func(cfg *auth.Config) {
		cfg.OnInventoryChange = func(change types.InventoryChange) {
			mu.Lock()
			defer mu.Unlock()
			for _, item := range slices.Concat(change.Changed, change.Removed) {
				written = append(written, item.ID)
			}
		}
	})
	users := standin.OktaUsers(450)
	users[0].Status = "DEPROVISIONED"
	w.Okta.Update(func() {
		w.Okta.Users, w.Okta.Groups = users, []standin.OktaGroup{{ID: "g", Name: "All", Members: slices.Clone(users)}}
	})
	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	items := w.Inventory(0, "okta", time.Time{})
	require.Equal(t, map[string]int64{"user": 450, "group": 1, "membership": 449}, w.Plugin("okta").Status.Inventory)
	require.Equal(t, "DEPROVISIONED", items["user/00u000001"].Attributes["status"])
	require.Equal(t, "user450@example.com in All", items["membership/g:00u000450"].Name)

	w.Stop()
	written = nil
	w.Okta.Update(func() { w.Okta.Users, users[1].Status = users[:449], "SUSPENDED" })
	w.Clock.Advance(time.Second)
	w.Start()
	items = w.Inventory(0, "okta", w.Clock.Now().Add(-time.Second))
	require.NotContains(t, items, "user/00u000450")
	w.Inventory(time.Minute, "okta", w.Clock.Now())
	w.Stop()
	require.Equal(t, []string{"00u000002", "00u000450"}, written)
}

func TestFiftyThousandUsersFitEtcdsLimits(t *testing.T) {
	w := testkit.New(t)
	w.Okta.Update(func() { w.Okta.Users, w.Okta.Groups = standin.OktaUsers(50_000), nil })
	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	require.Len(t, w.Inventory(0, "okta", time.Time{}), 50_000)
	require.NoError(t, w.Proxy.DeletePlugin(t.Context(), "okta"))
	require.Empty(t, w.Raw("plugin"))
}

func TestAPartialSyncDeletesNothing(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	before := w.Inventory(0, "okta", time.Time{})
	w.Okta.Before(func(r *http.Request) { w.Okta.SetDown(strings.Contains(r.URL.Path, "00g2")) })
	w.Okta.Update(func() { w.Okta.Users = nil })
	w.WaitForStatus(time.Minute, "okta", types.StatusUnreachable, "")
	require.Equal(t, before, w.Inventory(0, "okta", time.Time{}))
}

func TestARateLimitIsWaitedOutWithinTheSync(t *testing.T) {
	w := testkit.New(t)
	w.Okta.Update(func() { w.Okta.Users, w.Okta.Groups = standin.OktaUsers(300), nil })
	var once sync.Once
	w.Okta.Before(func(r *http.Request) {
		if r.URL.Query().Has("after") {
			once.Do(func() { w.Okta.LimitFor(40 * time.Second) })
		}
	})
	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	require.Len(t, w.Inventory(time.Second, "okta", time.Time{}), 300)
	require.Equal(t, 1, w.Okta.Requests()-w.Okta.Tries("token"),
		"it waits for the reset instead of trying again and again")
}

func TestAPagingLinkToAnotherHostIsNotFollowed(t *testing.T) {
	w := testkit.New(t)
	w.Okta.Update(func() { w.Okta.Users, w.Okta.NextHost = standin.OktaUsers(300), w.URL(w.Webhook) })
	w.Create(w.Request("okta", w.Okta.Vendor, "token"))
	require.Contains(t, w.WaitForStatus(0, "okta", types.StatusError, "").Message, "not the plugin's destination")
	require.Zero(t, w.Webhook.Requests())
}
