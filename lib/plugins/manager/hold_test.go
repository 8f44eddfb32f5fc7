package manager_test

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

var refusal = standin.Answer(http.StatusBadRequest, `{}`)

func dropped(w *testkit.World) []types.Event {
	return w.Events(types.EventQuery{Type: events.DeliveryDropped})
}

// awaitBacklog waits for a status with this code, and so many events waiting and given up.
func awaitBacklog(w *testkit.World, plugin string, code types.StatusCode, waiting, givenUp int64) types.PluginStatus {
	return w.AwaitStatus(time.Second, plugin, func(s types.PluginStatus) bool {
		return s.Code == code && s.Backlog == waiting && s.GivenUp == givenUp
	})
}

func requireGauge(t *testing.T, registry *prometheus.Registry, name string, want int) {
	t.Helper()
	families, err := registry.Gather()
	require.NoError(t, err)
	for _, family := range families {
		if family.GetName() == name {
			require.EqualValues(t, want, family.GetMetric()[0].GetGauge().GetValue(), name)
			return
		}
	}
	t.Fatalf("there is no metric %s", name)
}

func TestARefusedEventIsKeptUntilALaterOneIsAccepted(t *testing.T) {
	registry := prometheus.NewRegistry()
	w := testkit.New(t)
	w.Run(notifier(w, w.Webhook))
	w.Announce(standin.Unacceptable+" 1", standin.Unacceptable+" 2")
	status := awaitBacklog(w, "webhook", types.StatusError, 2, 0)
	require.Contains(t, status.Message, "held")

	w.Config.Metrics = registry
	w.Start()
	requests := w.Webhook.Requests()
	w.Eventually(time.Hour, func() bool { return w.Webhook.Requests() > requests+20 })
	require.Empty(t, dropped(w))
	requireGauge(t, registry, "plugsafe_delivery_backlog", 2)
	require.Equal(t, []string{"running", "error"}, w.Statuses("webhook"))

	w.Announce("good")
	awaitBacklog(w, "webhook", types.StatusRunning, 0, 2)
	w.AwaitReceived(w.Webhook, "good")
	require.Equal(t, w.Events(types.EventQuery{Type: testkit.News})[0].UID, dropped(w)[0].Details["uid"])
	requireGauge(t, registry, "plugsafe_delivery_backlog", 0)
	requireGauge(t, registry, "plugsafe_deliveries_given_up", 2)
}

func TestGoodEventsBehindManyBadOnesAreFoundWithoutANewEvent(t *testing.T) {
	const bad = 120
	w := testkit.New(t)
	w.Run(notifier(w, w.Webhook))
	w.Webhook.Intercept(standin.Always, refusal)
	for range bad {
		w.Announce(standin.Unacceptable)
	}
	w.Announce("first", "second")
	awaitBacklog(w, "webhook", types.StatusError, bad+2, 0)
	w.Webhook.Intercept(nil, nil)
	awaitBacklog(w, "webhook", types.StatusRunning, 0, bad)
	require.Len(t, w.Webhook.Received(), 2)
}

func TestAnOutageDuringTheLastTriesRepeatsAndLosesNothing(t *testing.T) {
	w := testkit.New(t)
	w.Run(notifier(w, w.Webhook))
	w.Webhook.Intercept(standin.Holding("early"), refusal)
	w.Announce("early")
	w.WaitForStatus(0, "webhook", types.StatusError, "")
	w.Webhook.Intercept(standin.Holding("early"), standin.DropConnection)
	w.Announce("late")
	w.WaitForStatus(0, "webhook", types.StatusUnreachable, "")

	w.Start()
	w.Webhook.Intercept(nil, nil)
	awaitBacklog(w, "webhook", types.StatusRunning, 0, 0)
	w.Announce("last")
	w.AwaitReceived(w.Webhook, "late", "early", "last")
}

// Otherwise two plugins could keep each other refusing and accepting for ever.
func TestTheStatusOfAnotherNotifierIsNoProofAgainstAnEvent(t *testing.T) {
	w := testkit.New(t)
	req := notifier(w, w.Webhook)
	req.Plugin.Spec.Settings["events"] = testkit.News + ", " + events.PluginStatus
	w.Run(req)
	w.Announce(standin.Unacceptable)
	w.Run(w.Request("jira", w.Jira, "secret"))
	w.AwaitReceived(w.Webhook, `"jira"`)
	requests := w.Webhook.Requests()
	w.Eventually(time.Minute, func() bool { return w.Webhook.Requests() > requests+3 || len(dropped(w)) > 0 })
	require.Empty(t, dropped(w))

	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	awaitBacklog(w, "webhook", types.StatusRunning, 0, 1)
	w.AwaitReceived(w.Webhook, `"jira"`, `"okta"`)
}

func TestOneBadNodeBehindABalancerCostsNoEvent(t *testing.T) {
	w := testkit.New(t)
	w.Run(notifier(w, w.Webhook))
	var requests atomic.Int64
	w.Webhook.Intercept(func(*http.Request) bool { return requests.Add(1)%2 == 1 }, refusal)
	w.Announce("1", "2", "3", "4", "5", "6")
	w.Eventually(time.Second, func() bool { return len(w.Webhook.Received())+len(dropped(w)) == 6 })
	require.Empty(t, dropped(w))
}

func TestAFirewallThatBlocksOneEventBlocksNoOther(t *testing.T) {
	w := testkit.New(t)
	w.Run(notifier(w, w.Jira))
	w.Jira.Intercept(standin.Holding("DROP TABLE"), standin.Answer(http.StatusForbidden, "<html>Blocked</html>"))
	w.Announce("DROP TABLE")
	require.Contains(t, w.WaitForStatus(0, "jira", types.StatusError, "").Message, "firewall")
	w.Announce("good")
	w.AwaitReceived(w.Jira, "good")
}

func TestAHostsTypeHoldsEventsToo(t *testing.T) {
	var refusing atomic.Bool
	var delivered atomic.Int64
	w := testkit.New(t, custom(func(ctx context.Context, env *plugins.Env) error {
		wanted := func(event types.Event) bool { return event.Type == testkit.News }
		return env.FollowEvents(ctx, wanted, func(context.Context, types.Event) error {
			if refusing.Load() {
				return &types.VendorError{Reason: types.VendorRefused, Message: "No."}
			}
			delivered.Add(1)
			return nil
		})
	}))
	refusing.Store(true)
	w.Run(customRequest("p", "token"))
	w.Announce("1", "2", "3")
	awaitBacklog(w, "p", types.StatusError, 3, 0)
	refusing.Store(false)
	awaitBacklog(w, "p", types.StatusRunning, 0, 0)
	require.EqualValues(t, 3, delivered.Load())
}

func TestTheBacklogIsCountedWhileNothingRuns(t *testing.T) {
	w := testkit.New(t)
	w.Run(notifier(w, w.Jira))
	w.Jira.Revoke("secret")
	w.Announce("1", "2")
	awaitBacklog(w, "jira", types.StatusUnauthorized, 2, 0)
	w.Start()
	w.Announce("3")
	awaitBacklog(w, "jira", types.StatusUnauthorized, 3, 0)
	w.Rotate("jira", w.Jira.Accept("new"), checked)
	awaitBacklog(w, "jira", types.StatusRunning, 0, 0)
}

// prune lets the audit log's retention pass, so that all events so far go.
func prune(w *testkit.World) {
	newest := w.Events(types.EventQuery{})
	last := newest[len(newest)-1].Sequence
	w.Eventually(time.Second, func() bool { return len(w.Raw("audit/pending/")) == 0 })
	w.Eventually(10*time.Minute, func() bool {
		retained := w.Events(types.EventQuery{})
		return len(retained) > 0 && retained[0].Sequence > last
	})
}

func keepADay(cfg *auth.Config) { cfg.AuditMaxAge = day }

func TestPruningOfUndeliveredEventsIsReported(t *testing.T) {
	for name, trouble := range map[string]func(*testkit.World){
		"refused":    func(w *testkit.World) { w.Webhook.Intercept(standin.Holding("doomed"), refusal) },
		"rejected":   func(w *testkit.World) { w.Webhook.Revoke("secret") },
		"no manager": func(w *testkit.World) { w.Config.DisableManager = true; w.Start() },
	} {
		t.Run(name, func(t *testing.T) {
			w := testkit.New(t, keepADay)
			w.Run(notifier(w, w.Webhook))
			trouble(w)
			w.Announce("doomed")
			doomed := w.Events(types.EventQuery{Type: testkit.News})[0].Sequence
			prune(w)
			registry := prometheus.NewRegistry()
			w.Config.DisableManager, w.Config.Metrics = false, registry
			w.Start()

			status := w.AwaitStatus(time.Second, "webhook", func(s types.PluginStatus) bool {
				return !s.EventsLost.IsZero() && s.Backlog == 0
			})
			require.Contains(t, status.Warning, "pruning removed audit events")
			requireGauge(t, registry, "plugsafe_plugins_with_lost_events", 1)
			lost := w.Events(types.EventQuery{Type: events.DeliveryLost})[0]
			first, _ := strconv.ParseInt(lost.Details["first"], 10, 64)
			require.LessOrEqual(t, first, doomed)

			w.Rotate("webhook", w.Webhook.Accept("new"), checked)
			w.AwaitStatus(time.Hour, "webhook", func(s types.PluginStatus) bool {
				return s.Code == types.StatusRunning && !strings.Contains(s.Warning, "pruning")
			})
		})
	}
}

func TestPruningOfUnwantedEventsIsNoLoss(t *testing.T) {
	w := testkit.New(t, keepADay)
	w.Run(notifier(w, w.Webhook))
	w.Run(notifier(w, w.Jira))
	w.Jira.Revoke("secret")
	w.Start()
	w.WaitForStatus(time.Second, "jira", types.StatusUnauthorized, "")
	prune(w)
	// Each has stored that it knows of this pruning.
	pruning := w.Events(types.EventQuery{Type: events.AuditPrune})
	w.Eventually(time.Second, func() bool {
		cursors := w.Raw("plugin_cursors/")
		cursor, _ := strconv.ParseInt(cursors["plugin_cursors/webhook"], 10, 64)
		return cursor >= pruning[len(pruning)-1].Sequence && strings.Contains(cursors["plugin_cursors/jira"], "pruned")
	})
	w.Start()
	w.Announce("after")
	w.AwaitReceived(w.Webhook, "after")
	awaitBacklog(w, "jira", types.StatusUnauthorized, 1, 0)
	require.Empty(t, w.Events(types.EventQuery{Type: events.DeliveryLost}))
}

func TestPruningIsNoLossForAPluginThatWaitsItsTurnToStart(t *testing.T) {
	w := testkit.New(t, testkit.NoManager, keepADay)
	const plugins = 30 // Five start at once, and the clock gives no other a turn.
	for i := range plugins {
		w.Create(w.Notifier("hook"+strconv.Itoa(i), w.Webhook, "secret"))
	}
	w.Config.DisableManager = false
	w.Start()
	w.Eventually(0, func() bool { return len(w.Raw("plugin_cursors/")) == plugins })
	prune(w)
	require.Empty(t, w.Events(types.EventQuery{Type: events.DeliveryLost}))
}
