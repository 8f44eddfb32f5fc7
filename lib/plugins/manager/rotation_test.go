package manager_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

func TestAHundredRotationsUnderLoadLeaveNoGap(t *testing.T) {
	const rotations, perRotation = 100, 3
	w := testkit.New(t)
	hook := w.Request("hook", w.Webhook, "secret 0")
	hook.Plugin.Spec.Settings["events"] = "load"
	w.Run(hook)
	okta := w.Request("okta", w.Okta.Vendor, "secret 0")
	okta.Plugin.Spec.Settings["sync_interval"] = "1s"
	w.Run(okta)

	for i := 1; i <= rotations; i++ {
		w.Okta.Update(func() { w.Okta.Users = standin.OktaUsers(i) })
		for plugin, vendor := range map[string]*standin.Vendor{"hook": w.Webhook, "okta": w.Okta.Vendor} {
			for j := 0; j < perRotation && plugin == "hook"; j++ {
				event := types.Event{Type: "load", Name: fmt.Sprint((i-1)*perRotation + j)}
				require.NoError(t, w.Server.EmitEvent(t.Context(), event))
			}
			w.Clock.Advance(time.Second)
			name := w.Rotate(plugin, vendor.Accept(fmt.Sprint("secret ", i)), checked)
			w.WaitForStatus(0, plugin, types.StatusRunning, name)
			vendor.Revoke(fmt.Sprint("secret ", i-1))
			require.NoError(t, w.Proxy.DeletePluginStaticCredentials(t.Context(), fmt.Sprint(plugin, "-", i)))
		}
		w.Eventually(0, func() bool { return w.Plugin("okta").Status.Inventory["user"] == int64(i) })
	}

	// At least once allows a repeat, and never a gap or another order.
	var delivered []string
	w.Eventually(0, func() bool {
		delivered = nil
		for _, message := range w.Webhook.Received() {
			var event types.Event
			require.NoError(t, json.Unmarshal([]byte(message), &event))
			delivered = append(delivered, event.Name)
		}
		delivered = slices.Compact(delivered)
		return len(delivered) >= rotations*perRotation
	})
	for i, name := range delivered {
		require.Equal(t, fmt.Sprint(i), name)
	}
	require.Equal(t, []string{"running"}, w.Statuses("okta"))
	require.Equal(t, []string{"running"}, w.Statuses("hook"))
}

func TestRejectionFallsBackOnceEachNewestFirstAndComesBack(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("okta", w.Okta.Vendor, "one", "two"))
	w.Inventory(0, "okta", time.Time{}) // The plugin is idle now, and will not notice by itself.
	w.Okta.Revoke("two")
	w.Rotate("okta", w.Okta.Credential("three"), noCheck)

	status := w.WaitForStatus(0, "okta", types.StatusDegraded, "okta-1")
	require.Contains(t, status.Message, "okta-1 instead of okta-3")
	var tried []string
	for _, start := range starts(w, "okta") {
		tried = append(tried, start.Name)
	}
	require.Equal(t, []string{"okta-2", "okta-3", "okta-2", "okta-1"}, tried)
	event := w.Events(types.EventQuery{Type: events.Unhealthy})[0]
	require.Equal(t, map[string]string{
		"status":     "degraded",
		"credential": "okta-1",
		"rejected":   "okta-3",
	}, event.Details)

	// Waiting for the twelfth try, and not for a day, leaves nothing to the manager's speed.
	rejected := starts(w, "okta")[1].Time
	w.Eventually(5*time.Minute, func() bool { return w.Okta.Tries("three") > 11 })
	require.Greater(t, w.Okta.TriedAt("three")[11].Sub(rejected), day)

	w.Okta.Accept("three")
	w.WaitForStatus(10*time.Minute, "okta", types.StatusRunning, "okta-3")
	require.Equal(t, []string{"running", "degraded", "running"}, w.Statuses("okta"))
}

func TestALaterRevocationFallsBackThenIsUnauthorizedUntilARotation(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("jamf", w.Jamf.Vendor, "one", "two"))
	w.Jamf.Revoke("two")
	w.WaitForStatus(time.Minute, "jamf", types.StatusDegraded, "jamf-1")
	w.Jamf.Revoke("one")
	status := w.WaitForStatus(time.Minute, "jamf", types.StatusUnauthorized, "")
	require.Empty(t, status.Credential)
	require.Contains(t, status.Message, "jamf-2")

	w.Rotate("jamf", w.Jamf.Accept("three"), checked)
	w.WaitForStatus(0, "jamf", types.StatusRunning, "jamf-3")
}

func TestOnlyARejectionCausesAFallBack(t *testing.T) {
	for name, c := range map[string]struct {
		trouble func(*standin.Okta)
		want    types.StatusCode
	}{
		"outage":     {func(o *standin.Okta) { o.SetDown(true) }, types.StatusUnreachable},
		"rate limit": {func(o *standin.Okta) { o.LimitFor(1000 * day) }, types.StatusUnreachable},
		"permission": {func(o *standin.Okta) { o.Forbid("new") }, types.StatusError},
	} {
		t.Run(name, func(t *testing.T) {
			w := testkit.New(t)
			w.Run(w.Request("okta", w.Okta.Vendor, "old", "new"))
			c.trouble(w.Okta)
			w.WaitForStatus(time.Minute, "okta", c.want, "okta-2")
			w.Pass(3*time.Hour, 5*time.Minute)
			w.Okta.SetDown(false)
			w.Okta.LimitFor(0)
			w.Okta.Accept("new")
			w.WaitForStatus(time.Minute, "okta", types.StatusRunning, "okta-2")
			require.Zero(t, w.Okta.Tries("old"))
			require.Equal(t, []string{"running", string(c.want), "running"}, w.Statuses("okta"))
		})
	}
}

func TestDeletingCredentialsRollsBackThenStops(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("okta", w.Okta.Vendor, "one", "two", "three"))
	remove := func(name string) { require.NoError(t, w.Admin.DeletePluginStaticCredentials(t.Context(), name)) }
	remove("okta-1")
	remove("okta-3")
	w.WaitForStatus(0, "okta", types.StatusRunning, "okta-2")
	require.Len(t, starts(w, "okta"), 2, "deleting one that is not in use restarts nothing")
	remove("okta-2")
	w.WaitForStatus(0, "okta", types.StatusNoCredentials, "")
	requests := w.Okta.Requests()
	// Another plugin's syncs show that time has passed for the plugins too.
	w.Run(w.Request("witness", w.Jamf.Vendor, "password"))
	for range 6 {
		w.Inventory(time.Minute, "witness", w.Clock.Now())
	}
	require.LessOrEqual(t, w.Okta.Requests(), requests+1, "one may have been on its way")
	w.WaitForStatus(0, "okta", types.StatusRunning, w.Rotate("okta", w.Okta.Accept("four"), checked))
	require.Equal(t, []string{"running", "no_credentials", "running"}, w.Statuses("okta"))
}

func TestExpiryWarnsOnceAtEachStageAndDeletesNothing(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("slack", w.Slack.Vendor, "xoxb"))
	req, expires := w.Request("pager", w.PagerDuty, "key"), w.Clock.Now().Add(40*day)
	req.Credentials[0].Metadata.Expires = expires
	w.Run(req)
	require.Empty(t, w.Plugin("pager").Status.Warning)

	warnings := func() []types.Event { return w.Events(types.EventQuery{Type: events.CredentialsExpiring}) }
	for i, days := range []int{30, 7, 1} {
		due := expires.AddDate(0, 0, -days)
		w.Clock.Advance(w.Clock.Until(due) - time.Minute)
		w.Eventually(time.Second, func() bool { return len(warnings()) > i })
		require.Equal(t, fmt.Sprint(days), warnings()[i].Details["days"])
		require.False(t, warnings()[i].Time.Before(due))
		require.Equal(t, warnings()[i].Message, w.Plugin("pager").Status.Warning)
		w.Start()
	}
	w.Eventually(time.Hour, func() bool { return strings.Contains(w.Plugin("pager").Status.Warning, "expired on") })
	require.Len(t, warnings(), 3)
	require.Equal(t, []string{"pager-1"}, w.Credentials("pager"))
	w.Eventually(time.Second, func() bool {
		return strings.Contains(fmt.Sprint(w.Slack.Received()), "expires within a day")
	})

	newest := w.Rotate("pager", w.PagerDuty.Accept("next"), checked)
	require.Empty(t, w.WaitForStatus(0, "pager", types.StatusRunning, newest).Warning)
}
