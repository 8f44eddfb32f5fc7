package pagerduty_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

// eachAPI runs test with a PagerDuty plugin, and an Okta plugin that syncs each second.
func eachAPI(t *testing.T, test func(t *testing.T, w *testkit.World, pager *standin.Vendor)) {
	for name, api := range map[string]func(*testkit.World) *standin.Vendor{
		"REST": func(w *testkit.World) *standin.Vendor { return w.PagerDuty },
		"Events v2": func(w *testkit.World) *standin.Vendor {
			pager := standin.NewPagerDutyEvents(w.Clock)
			w.Serve(pager)
			return pager
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := testkit.New(t)
			pager := api(w)
			w.Run(w.Request("pager", pager, "key"))
			okta := w.Request("okta", w.Okta.Vendor, "token")
			okta.Plugin.Spec.Settings["sync_interval"] = "1s"
			w.Run(okta)
			test(t, w, pager)
		})
	}
}

// flap takes Okta down until the plugin has noticed, and brings it back.
func flap(w *testkit.World) {
	w.Okta.SetDown(true)
	w.WaitForStatus(250*time.Millisecond, "okta", types.StatusUnreachable, "")
	w.Okta.SetDown(false)
	w.WaitForStatus(250*time.Millisecond, "okta", types.StatusRunning, "")
}

// incidents waits until the Okta plugin's trouble is over, and returns the events about incidents.
func incidents(w *testkit.World) []types.Event {
	w.Eventually(time.Second, func() bool {
		return !strings.Contains(w.Raw("plugin_status/okta")["plugin_status/okta"], "trouble_since")
	})
	return w.Events(types.EventQuery{Plugin: "okta", Type: "plugin.incident.*"})
}

func TestFlappingPagesNobody(t *testing.T) {
	eachAPI(t, func(t *testing.T, w *testkit.World, pager *standin.Vendor) {
		for range 4 {
			flap(w)
		}
		require.Empty(t, incidents(w))
		require.Empty(t, pager.Received())
	})
}

func TestASickPluginHasOneIncidentUntilItRecovers(t *testing.T) {
	eachAPI(t, func(t *testing.T, w *testkit.World, pager *standin.Vendor) {
		w.Okta.SetDown(true)
		down := w.WaitForStatus(time.Second, "okta", types.StatusUnreachable, "").Since
		w.AwaitReceived(pager, "Plugin okta is unreachable")
		w.Start()
		w.Okta.Forbid("token")
		w.Okta.SetDown(false)
		w.WaitForStatus(10*time.Second, "okta", types.StatusError, "")

		w.Okta.Accept("token")
		w.AwaitReceived(pager, "Plugin okta is unreachable", standin.Resolved+"Plugin okta")
		story := incidents(w)
		require.Len(t, story, 2)
		require.GreaterOrEqual(t, story[0].Time.Sub(down), 5*time.Minute)
	})
}

func TestDeletingASickPluginResolvesItsIncident(t *testing.T) {
	eachAPI(t, func(t *testing.T, w *testkit.World, pager *standin.Vendor) {
		w.Okta.Revoke("token")
		w.AwaitReceived(pager, "Plugin okta is unauthorized")
		require.NoError(t, w.Proxy.DeletePlugin(t.Context(), "okta"))
		w.AwaitReceived(pager, "okta", standin.Resolved)
	})
}

func TestAResolveIsNoReasonToGiveUpAPage(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("pager", w.PagerDuty, "key"))
	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	w.Run(w.Request("jamf", w.Jamf.Vendor, "password"))
	w.PagerDuty.Intercept(standin.Posts, standin.Answer(http.StatusBadRequest, `{"error": {"code": 2001}}`))
	opened := func(n int) func() bool {
		return func() bool { return len(w.Events(types.EventQuery{Type: "plugin.incident.*"})) >= n }
	}
	w.Jamf.Revoke("password")
	w.WaitForStatus(10*time.Second, "pager", types.StatusError, "")
	w.Okta.Revoke("token")
	w.Eventually(10*time.Second, opened(3)) // The pager's own is among them.
	w.Okta.Accept("token")
	w.AwaitStatus(10*time.Second, "pager", func(s types.PluginStatus) bool { return s.Backlog == 3 })

	w.PagerDuty.Intercept(nil, nil)
	w.AwaitReceived(w.PagerDuty, "Plugin jamf", "Plugin okta", standin.Resolved+"Plugin okta")
	require.Empty(t, w.Events(types.EventQuery{Type: events.DeliveryDropped}))
}

func TestEachAPIAsksForItsOwnSettingsAndKey(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	req := w.Request("pager", w.PagerDuty, "key")
	req.Options.NoCheck = true
	delete(req.Plugin.Spec.Settings, "service_id")
	_, err := w.Proxy.CreatePlugin(t.Context(), req)
	require.ErrorContains(t, err, "service_id is required")

	pager := standin.NewPagerDutyEvents(w.Clock)
	w.Serve(pager)
	req = w.Request("pager", pager, "key")
	pager.Revoke("key")
	_, err = w.Proxy.CreatePlugin(t.Context(), req)
	require.ErrorContains(t, err, "rejected the integration key")
	require.Empty(t, pager.Received())
}
