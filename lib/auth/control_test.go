package auth_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

func control(t *testing.T, w *testkit.World, plugin string, action types.PluginAction) types.WriteResult {
	t.Helper()
	result, err := w.Proxy.ControlPlugin(t.Context(), plugin, action)
	require.NoError(t, err)
	return result
}

// reasons checks a plugin, and returns the reason of each credential, newest first.
func reasons(t *testing.T, w *testkit.World, plugin string) (all []types.VendorReason) {
	t.Helper()
	checks, err := w.Proxy.CheckPlugin(t.Context(), plugin)
	require.NoError(t, err)
	for _, check := range checks {
		all = append(all, check.Reason)
	}
	return all
}

func TestAPausedPluginCallsNobodyAndLosesNothing(t *testing.T) {
	w := testkit.New(t)
	okta := w.Request("okta", w.Okta.Vendor, "old")
	w.Run(okta)
	items := w.Inventory(0, "okta", time.Time{})
	w.Rotate("okta", w.Okta.Accept("new"), types.WriteOptions{RetireAfter: time.Hour})
	status := w.AwaitStatus(0, "okta", func(s types.PluginStatus) bool { return !s.RetireAt.IsZero() })
	require.WithinDuration(t, w.Clock.Now().Add(time.Hour), status.RetireAt, time.Second)
	w.Run(w.Notifier("hook", w.Webhook, "token"))
	hourly := types.RotationPolicy{Every: time.Hour, AtVendor: true}
	w.RunRotating(w.Request("entra", w.EntraID.Vendor, "pasted"), hourly)

	names := []string{"okta", "hook", "entra"}
	for _, name := range names {
		control(t, w, name, types.PluginPause)
		require.Zero(t, w.WaitForStatus(0, name, types.StatusPaused, "").RetireAt)
	}
	require.False(t, control(t, w, "okta", types.PluginPause).Changed())
	okta.Credentials = nil
	okta.Plugin.Metadata.Description = "An edit does not resume it."
	_, err := w.Proxy.ApplyPlugin(t.Context(), okta)
	require.NoError(t, err)
	_, err = w.Proxy.ControlPlugin(t.Context(), "okta", types.PluginSync)
	require.ErrorContains(t, err, "is paused")

	calls := func() int { return w.Okta.Requests() + w.Webhook.Requests() + w.EntraID.Requests() }
	before := calls()
	w.Announce("first", "second")
	w.Start()
	w.Pass(3*time.Hour, 10*time.Minute)
	w.AwaitStatus(time.Minute, "hook", func(s types.PluginStatus) bool { return s.Backlog == 2 })
	w.AwaitStatus(0, "entra", func(s types.PluginStatus) bool { return s.Rotation.Overdue })
	require.Equal(t, before, calls())
	require.Equal(t, []string{"okta-2", "okta-1"}, w.Credentials("okta"))
	require.Equal(t, items, w.Inventory(0, "okta", time.Time{}))
	require.Empty(t, w.Events(types.EventQuery{Type: events.Unhealthy}))
	require.Empty(t, w.Events(types.EventQuery{Type: events.IncidentOpen}))

	for _, name := range names {
		control(t, w, name, types.PluginResume)
	}
	w.AwaitReceived(w.Webhook, "first", "second")
	w.WaitForStatus(5*time.Second, "entra", types.StatusRunning, "entra-2")
	w.Eventually(5*time.Minute, func() bool { return len(w.Credentials("okta")) == 1 })
}

func TestPausingClosesAnIncident(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	w.Okta.Revoke("token")
	w.Eventually(time.Minute, func() bool { return len(w.Events(types.EventQuery{Type: events.IncidentOpen})) == 1 })
	control(t, w, "okta", types.PluginPause)
	w.WaitForStatus(0, "okta", types.StatusPaused, "")
	require.Equal(t, "it is paused", w.Events(types.EventQuery{Type: events.IncidentClose})[0].Message)
}

func TestASyncStartsAtOnceAndTheStatusAnswersIt(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	sync := func() types.PluginStatus {
		request := control(t, w, "okta", types.PluginSync).Restart
		return w.AwaitStatus(0, "okta", func(s types.PluginStatus) bool { return s.Restart == request })
	}
	w.Okta.SetDown(true)
	require.Equal(t, types.StatusUnreachable, sync().Code)
	w.Okta.SetDown(false)
	w.Okta.Update(func() { w.Okta.Users = append(w.Okta.Users, standin.OktaUsers(300)[len(w.Okta.Users):]...) })
	status := sync() // The clock stands still, so no back-off has ended.
	require.Equal(t, types.StatusRunning, status.Code)
	require.EqualValues(t, 300, status.Inventory["user"])

	found, _, err := w.Proxy.ListInventory(t.Context(), types.InventoryQuery{Plugin: "okta", Search: "USER299@ active"})
	require.NoError(t, err)
	require.Len(t, found, 1)
	require.Equal(t, "00u000299", found[0].ID)

	w.Create(w.Notifier("hook", w.Webhook, "token"))
	_, err = w.Proxy.ControlPlugin(t.Context(), "hook", types.PluginSync)
	require.ErrorContains(t, err, "no inventory")
}

func TestACheckTriesEachSecretOnceAndIsRemembered(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("okta", w.Okta.Vendor, "dead", "weak", "good"))
	w.Rotate("okta", w.Okta.Credential("dead"), types.WriteOptions{NoCheck: true})
	w.Okta.Revoke("dead")
	w.Okta.Forbid("weak")
	const rejected, forbidden = types.VendorRejected, types.VendorForbidden
	require.Equal(t, []types.VendorReason{rejected, "", forbidden, rejected}, reasons(t, w, "okta"))
	require.Equal(t, 1, w.Okta.Tries("dead"))
	require.Len(t, w.Events(types.EventQuery{Type: events.CredentialsRead}), 4)
	require.Contains(t, w.Events(types.EventQuery{Type: events.PluginCheck})[0].Message, "okta-3 works, okta-2 fails")

	isMarked := func() bool {
		found, _, err := w.Proxy.ListPluginStaticCredentials(t.Context(), types.CredentialQuery{Name: "okta-1"})
		require.NoError(t, err)
		return !found[0].Rejected.IsZero()
	}
	require.True(t, isMarked())
	w.Okta.Accept("dead")
	w.Okta.SetDown(true)
	require.Equal(t, types.VendorUnreachable, reasons(t, w, "okta")[0])
	require.True(t, isMarked())
	w.Okta.SetDown(false)
	reasons(t, w, "okta")
	require.False(t, isMarked())
}

func TestThePluginActsOnWhatACheckFinds(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("okta", w.Okta.Vendor, "old", "new"))
	w.Inventory(0, "okta", time.Time{})
	w.Okta.Revoke("new")
	reasons(t, w, "okta")
	w.WaitForStatus(0, "okta", types.StatusDegraded, "okta-1")
	w.Okta.Accept("new")
	reasons(t, w, "okta")
	w.WaitForStatus(0, "okta", types.StatusRunning, "okta-2")

	w.ConnectSlack("slack")
	w.WaitForStatus(0, "slack", types.StatusRunning, "")
	require.Equal(t, []types.VendorReason{""}, reasons(t, w, "slack"))
	w.Slack.SetDown(true)
	require.Equal(t, []types.VendorReason{types.VendorUnreachable}, reasons(t, w, "slack"))
}

func TestARotationKeepsTheAccountUnlessItNamesOne(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("jira", w.Jira, "first"))
	w.Jira.Accept("second")
	rotate := func(user, secret string, options types.WriteOptions) string {
		name := w.Rotate("jira", types.NewCredential(types.CredentialBasicAuth, user, types.NewSecret(secret)), options)
		stored, err := w.Admin.GetPluginStaticCredentials(t.Context(), name)
		require.NoError(t, err)
		return stored.Spec.Credentials.BasicAuth.Username
	}
	require.Equal(t, w.Jira.ID, rotate("", "second", types.WriteOptions{}))
	require.Equal(t, "other", rotate("other", "third", types.WriteOptions{NoCheck: true}))
	require.Equal(t, "other", rotate(" ", "fourth", types.WriteOptions{NoCheck: true}))
}
