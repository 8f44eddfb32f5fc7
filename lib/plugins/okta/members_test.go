package okta_test

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

// runOrg starts a plugin that syncs only when it is started.
func runOrg(w *testkit.World) {
	req := w.Request("okta", w.Okta.Vendor, "token")
	req.Plugin.Spec.Settings["sync_interval"] = "1000h"
	w.Run(req)
}

// resync restarts the server after a while, and returns the inventory and the calls that it took.
func resync(w *testkit.World, after time.Duration, change func()) (map[string]types.InventoryItem, int) {
	w.Stop()
	before, calls := w.Clock.Now(), w.Okta.Requests()
	w.Clock.Advance(after)
	w.Okta.Update(change)
	w.Start()
	return w.Inventory(0, "okta", before), w.Okta.Requests() - calls
}

func TestALargeOrgOutlastsRareErrorsAndThenTakesFewCalls(t *testing.T) {
	w := testkit.New(t)
	w.Okta.Update(func() {
		w.Okta.Users = standin.OktaUsers(10_000)
		w.Okta.Groups = standin.OktaGroups(5000, w.Okta.Users)
	})
	var calls atomic.Int64
	w.Okta.Intercept(
		func(*http.Request) bool { return calls.Add(1)%4000 == 0 },
		standin.Answer(http.StatusInternalServerError, `{"errorCode": "E0000009"}`))
	runOrg(w)
	for made := int64(1000); made <= 5000; made += 1000 { // One wait for them all could run out of patience.
		w.Eventually(50*time.Millisecond, func() bool { return calls.Load() > made })
	}
	first := w.Inventory(50*time.Millisecond, "okta", time.Time{})
	require.Len(t, first, 25_000)
	require.Equal(t, []string{"running"}, w.Statuses("okta"))

	second, made := resync(w, time.Minute, func() {})
	require.LessOrEqual(t, made, 100)
	require.Equal(t, first, second)

	before, earlier := w.Clock.Now(), w.Okta.Requests()
	w.Clock.Advance(time.Minute)
	w.Rotate("okta", w.Okta.Accept("new"), types.WriteOptions{})
	w.Eventually(0, func() bool { return w.Plugin("okta").Status.LastSync.After(before) })
	require.LessOrEqual(t, w.Okta.Requests()-earlier, 100)
}

func TestSkippedGroupsStayRight(t *testing.T) {
	w := testkit.New(t)
	runOrg(w)
	w.Inventory(0, "okta", time.Time{})
	o := w.Okta
	const everyone, engineering = 0, 1
	setUser := func(i int, change func(*standin.OktaUser)) {
		change(&o.Users[i])
		for _, group := range o.Groups {
			j := slices.IndexFunc(group.Members, func(u standin.OktaUser) bool { return u.ID == o.Users[i].ID })
			if j >= 0 {
				group.Members[j] = o.Users[i]
			}
		}
	}
	_, quiet := resync(w, time.Minute, func() {})

	items, calls := resync(w, time.Minute, func() {
		setUser(0, func(u *standin.OktaUser) { u.Login = "renamed" })
		setUser(1, func(u *standin.OktaUser) { u.Status = "DEPROVISIONED" })
		o.Groups[engineering].Name = "Makers"
	})
	require.Equal(t, quiet, calls)
	require.Equal(t, "renamed in Makers", items["membership/00g2:00u000001"].Name)
	require.NotContains(t, items, "membership/00g2:00u000002")

	items, _ = resync(w, time.Minute, func() { setUser(1, func(u *standin.OktaUser) { u.Status = "ACTIVE" }) })
	require.Contains(t, items, "membership/00g2:00u000002")

	items, calls = resync(w, time.Minute, func() {
		o.Groups[engineering].Members = append(o.Groups[engineering].Members, o.Users[2])
		o.Groups[engineering].Changes++
		o.Groups[everyone].Members = o.Groups[everyone].Members[1:] // Its time does not show that.
	})
	require.Equal(t, quiet+1, calls)
	require.Contains(t, items, "membership/00g2:00u000003")
	require.Contains(t, items, "membership/00g1:00u000001")

	items, _ = resync(w, 24*time.Hour, func() {})
	require.NotContains(t, items, "membership/00g1:00u000001")
}

func TestMembershipsThatWereNotAllStoredAreReadAgain(t *testing.T) {
	w := testkit.New(t)
	runOrg(w)
	whole := w.Inventory(0, "okta", time.Time{})
	for key := range w.Raw("plugin_inventory/") {
		if strings.HasSuffix(key, "00g2:00u000001") {
			_, err := w.Config.Etcd.Delete(t.Context(), "/plugsafe/"+key)
			require.NoError(t, err)
		}
	}
	items, _ := resync(w, time.Minute, func() {})
	require.Equal(t, whole, items)
}

func TestOnlyOktasOwn404MeansThatAGroupIsGone(t *testing.T) {
	w := testkit.New(t)
	isMembers := func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "/00g2/users") }
	w.Okta.Intercept(isMembers, http.NotFound)
	w.Create(w.Request("okta", w.Okta.Vendor, "token"))
	w.WaitForStatus(0, "okta", types.StatusError, "")
	w.Okta.Intercept(isMembers, standin.Answer(http.StatusNotFound, `{"errorCode": "E0000007"}`))
	items := w.Inventory(time.Second, "okta", time.Time{})
	require.Contains(t, items, "group/00g1")
	require.NotContains(t, items, "group/00g2")
}
