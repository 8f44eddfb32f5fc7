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

func notifier(w *testkit.World, vendor *standin.Vendor) types.PluginRequest {
	return w.Notifier(vendor.Type, vendor, "secret")
}

func TestEveryNotifierResumesFromItsCursorAfterAnOutageAndARestart(t *testing.T) {
	w := testkit.New(t)
	vendors := []*standin.Vendor{w.Slack.Vendor, w.Webhook, w.PagerDuty, w.Jira}
	w.Announce("from before the plugin")
	for _, vendor := range vendors {
		w.Run(notifier(w, vendor))
	}
	w.Announce("first")
	for _, vendor := range vendors {
		w.AwaitReceived(vendor, "first")
		vendor.SetDown(true)
	}
	w.Announce("second")
	for _, vendor := range vendors {
		w.WaitForStatus(time.Second, vendor.Type, types.StatusUnreachable, "")
	}
	w.Stop()
	w.Announce("third")
	for _, vendor := range vendors {
		vendor.SetDown(false)
		vendor.LimitFor(30 * time.Second)
	}
	w.Start()
	for _, vendor := range vendors {
		w.AwaitReceived(vendor, "first", "second", "third")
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
	w.Announce("to all")
	// Those created before the manager's first list wait their turn, so the clock must move.
	w.Eventually(100*time.Millisecond, func() bool { return len(w.Jira.Received()) == notifiers })
}

func TestAnEventThatIsNeverAcceptedBlocksNoOther(t *testing.T) {
	w := testkit.New(t)
	for _, vendor := range []*standin.Vendor{w.Webhook, w.PagerDuty, w.Jira} {
		w.Run(notifier(w, vendor))
	}
	w.Announce(standin.Unacceptable, "long\n"+strings.Repeat("é", 3000))
	for _, vendor := range []*standin.Vendor{w.Webhook, w.PagerDuty, w.Jira} {
		w.AwaitReceived(vendor, "long")
		status := w.AwaitStatus(0, vendor.Type, func(s types.PluginStatus) bool {
			return s.GivenUp == 1 && s.Code == types.StatusRunning
		})
		require.Zero(t, status.Backlog)
		require.Len(t, w.Events(types.EventQuery{Plugin: vendor.Type, Type: events.DeliveryDropped}), 1)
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
		w.Announce("for " + vendor.Type)
		w.WaitForStatus(0, vendor.Type, types.StatusError, "")
		_, err := w.Proxy.ApplyPlugin(t.Context(), notifier(w, vendor))
		require.NoError(t, err)
		w.AwaitReceived(vendor, "for "+vendor.Type)
	}
}

func TestARepeatedDeliveryOpensOneIncident(t *testing.T) {
	w := testkit.New(t)
	w.Run(notifier(w, w.PagerDuty))
	w.Announce("first")
	w.AwaitReceived(w.PagerDuty, "first")
	w.Stop()
	w.PutRaw("plugin_cursors/pagerduty", "0")
	w.Start()
	w.Announce("second")
	w.AwaitReceived(w.PagerDuty, "first", "second")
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
	w.AwaitReceived(w.Slack.Vendor,
		"added credential slack-1", "added credential okta-1", "Plugin okta is now unauthorized")

	w.Clock.Advance(time.Second)
	_, err := w.Proxy.UpdatePlugin(t.Context(), types.PluginRequest{Plugin: notifier(w, w.Slack.Vendor).Plugin})
	require.NoError(t, err)
	w.Announce("<!channel> & <https://evil.invalid|click>", "2", "3")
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
	w.AwaitReceived(w.Slack.Vendor, "okta1")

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
	require.Equal(t, []string{"running"}, w.Statuses("slack"))
}

func TestARevokedInstallationIsConnectedAgain(t *testing.T) {
	w := testkit.New(t)
	w.ConnectSlack("slack")
	w.Slack.Revoke(standin.SlackInstall)
	w.Create(w.Request("okta", w.Okta.Vendor, "token"))
	require.Contains(t, w.WaitForStatus(0, "slack", types.StatusUnauthorized, "").Message, "Connect the plugin again")
	_, err := w.Proxy.CompleteOAuth(t.Context(), w.ApproveSlack(w.Plugin("slack")))
	require.NoError(t, err)
	w.AwaitReceived(w.Slack.Vendor, "okta-1")
}
