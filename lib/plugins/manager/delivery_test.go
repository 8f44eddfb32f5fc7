package manager_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

// notifier delivers what announce emits.
func notifier(w *testkit.World, vendor *standin.Vendor) types.PluginRequest {
	req := w.Request(vendor.Type, vendor, "secret")
	req.Plugin.Spec.Settings["events"] = "news"
	return req
}

func announce(t *testing.T, w *testkit.World, messages ...string) {
	for _, message := range messages {
		require.NoError(t, w.Server.EmitEvent(t.Context(), types.Event{Type: "news", Message: message}))
	}
}

// awaitReceived waits for as many messages as are wanted, and checks that each holds its word.
func awaitReceived(t *testing.T, w *testkit.World, vendor *standin.Vendor, want ...string) {
	t.Helper()
	w.Eventually(500*time.Millisecond, func() bool { return len(vendor.Received()) >= len(want) })
	require.Len(t, vendor.Received(), len(want))
	for i, word := range want {
		require.Contains(t, vendor.Received()[i], word)
	}
}

func TestEveryNotifierResumesFromItsCursorAfterAnOutageAndARestart(t *testing.T) {
	w := testkit.New(t)
	vendors := []*standin.Vendor{w.Slack.Vendor, w.Webhook, w.PagerDuty, w.Jira}
	announce(t, w, "from before the plugin")
	for _, vendor := range vendors {
		w.Run(notifier(w, vendor))
	}
	announce(t, w, "first")
	for _, vendor := range vendors {
		awaitReceived(t, w, vendor, "first")
		vendor.SetDown(true)
	}
	announce(t, w, "second")
	for _, vendor := range vendors {
		w.WaitForStatus(time.Second, vendor.Type, types.StatusUnreachable, "")
	}
	w.Stop()
	announce(t, w, "third")
	for _, vendor := range vendors {
		vendor.SetDown(false)
		vendor.LimitFor(30 * time.Second)
	}
	w.Start()
	for _, vendor := range vendors {
		awaitReceived(t, w, vendor, "first", "second", "third")
	}
}

func TestHundredsOfNotifiersFollowTheLogAtOnce(t *testing.T) {
	const notifiers = 300
	w := testkit.New(t)
	for i := range notifiers {
		req := notifier(w, w.Jira)
		req.Plugin.Metadata.Name, req.Options = fmt.Sprint("jira", i), noCheck
		w.Create(req)
	}
	announce(t, w, "to all")
	// Those created before the manager's first list wait their turn, so the clock must move.
	w.Eventually(100*time.Millisecond, func() bool { return len(w.Jira.Received()) == notifiers })
}

func TestAnEventThatIsNeverAcceptedBlocksNoOther(t *testing.T) {
	w := testkit.New(t)
	for _, vendor := range []*standin.Vendor{w.Webhook, w.PagerDuty, w.Jira} {
		w.Run(notifier(w, vendor))
	}
	announce(t, w, standin.Unacceptable, "long\n"+strings.Repeat("é", 3000))
	for _, vendor := range []*standin.Vendor{w.Webhook, w.PagerDuty, w.Jira} {
		awaitReceived(t, w, vendor, "long")
		require.Len(t, w.Events(types.EventQuery{Plugin: vendor.Type, Type: events.DeliveryDropped}), 1)
		require.Equal(t, []string{"running"}, statuses(w, vendor.Type))
	}
}

func TestAWrongSettingLosesNoEvent(t *testing.T) {
	w := testkit.New(t)
	for vendor, setting := range map[*standin.Vendor]string{
		w.Slack.Vendor: "channel",
		w.PagerDuty:    "service_id",
		w.Jira:         "project_key",
	} {
		req := notifier(w, vendor)
		req.Plugin.Spec.Settings[setting] = "WRONG"
		w.Run(req)
		announce(t, w, "for "+vendor.Type)
		w.WaitForStatus(0, vendor.Type, types.StatusError, "")
		_, err := w.Proxy.ApplyPlugin(t.Context(), notifier(w, vendor))
		require.NoError(t, err)
		awaitReceived(t, w, vendor, "for "+vendor.Type)
	}
}

func TestARepeatedDeliveryOpensOneIncident(t *testing.T) {
	w := testkit.New(t)
	w.Run(notifier(w, w.PagerDuty))
	announce(t, w, "first")
	awaitReceived(t, w, w.PagerDuty, "first")
	w.Stop()
	w.PutRaw("plugin_cursors/pagerduty", "0")
	w.Start()
	announce(t, w, "second")
	awaitReceived(t, w, w.PagerDuty, "first", "second")
	require.Empty(t, w.Events(types.EventQuery{Type: events.DeliveryDropped}))
}

func TestSlackPostsChosenEventsEscapedAndPacedAndNotItsOwnFailures(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("slack", w.Slack.Vendor, "xoxb"))
	w.Slack.SetDown(true)
	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	w.WaitForStatus(time.Second, "slack", types.StatusUnreachable, "")
	w.Okta.Revoke("token")
	w.WaitForStatus(time.Minute, "okta", types.StatusUnauthorized, "")
	w.Slack.SetDown(false)
	awaitReceived(t, w, w.Slack.Vendor,
		"added credential slack-1", "added credential okta-1", "Plugin okta is now unauthorized")

	w.Clock.Advance(time.Second)
	_, err := w.Proxy.UpdatePlugin(t.Context(), types.PluginRequest{Plugin: notifier(w, w.Slack.Vendor).Plugin})
	require.NoError(t, err)
	announce(t, w, "<!channel> & <https://evil.invalid|click>", "2", "3")
	w.Eventually(300*time.Millisecond, func() bool { return len(w.Slack.Received()) == 6 })
	require.Contains(t, w.Slack.Received()[3], "&lt;!channel&gt; &amp; &lt;https://evil.invalid|click&gt;")
	w.Slack.Update(func() { require.Zero(t, w.Slack.Throttled) })
}

func TestSlacksRotatingTokensAreRenewedEvenDuringShutdown(t *testing.T) {
	w := testkit.New(t)
	w.ConnectSlack("slack")
	w.WaitForStatus(0, "slack", types.StatusRunning, "")
	credentials := 0
	change := func() {
		credentials++
		w.Create(w.Request(fmt.Sprint("okta", credentials), w.Okta.Vendor, "token"))
	}
	w.Clock.Advance(13 * time.Hour)
	change()
	awaitReceived(t, w, w.Slack.Vendor, "okta1")

	// Slack holds the next refresh until the server has been told to stop.
	var refreshing atomic.Bool
	release := make(chan struct{})
	w.Slack.Before(func(r *http.Request) {
		if strings.HasSuffix(r.URL.Path, "oauth.v2.access") {
			refreshing.Store(true)
			<-release
		}
	})
	w.Clock.Advance(13 * time.Hour)
	change()
	w.Eventually(time.Second, refreshing.Load)
	server := w.Server
	go func() {
		defer close(release)
		for server.Ready(t.Context()) == nil {
			time.Sleep(time.Millisecond)
		}
	}()
	w.Start()
	w.Eventually(time.Second, func() bool { return strings.Contains(fmt.Sprint(w.Slack.Received()), "okta2") })
	w.Slack.Update(func() { require.Equal(t, 2, w.Slack.Refreshes) })
	require.Equal(t, []string{"running"}, statuses(w, "slack"))
}

func TestARevokedInstallationIsConnectedAgain(t *testing.T) {
	w := testkit.New(t)
	w.ConnectSlack("slack")
	w.Slack.Revoke(standin.SlackInstall)
	w.Create(w.Request("okta", w.Okta.Vendor, "token"))
	require.Contains(t, w.WaitForStatus(0, "slack", types.StatusUnauthorized, "").Message, "Connect the plugin again")
	_, err := w.Proxy.CompleteOAuth(t.Context(), w.ApproveSlack(w.Plugin("slack")))
	require.NoError(t, err)
	awaitReceived(t, w, w.Slack.Vendor, "okta-1")
}
