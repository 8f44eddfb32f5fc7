package webhook_test

import (
	"io"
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

var (
	refusal = standin.Answer(http.StatusBadRequest, `{}`)
	isPing  = standin.Holding("plugsafe.ping")
)

func retiring(noCheck bool) types.WriteOptions {
	return types.WriteOptions{NoCheck: noCheck, RetireAfter: time.Minute}
}

func awaitDelivery(w *testkit.World) {
	w.Clock.Advance(2 * time.Minute)
	before := w.Clock.Now().Add(-time.Second)
	w.Announce("news")
	w.AwaitStatus(time.Second, "hook", func(s types.PluginStatus) bool { return s.LastSync.After(before) })
}

func TestAPageIsToldByItsBody(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	for _, c := range []struct {
		contentType, body string
		isPage            bool
	}{
		{"text/html", "<p>Sign in</p>", true},
		{"TEXT/HTML; charset=utf-8", "Please <a href=/>sign in</a>", true},
		{"application/json", "\ufeff \n<!doctype html><title>Sign in</title>", true},
		{"text/plain", "<!-- gateway --><form>", true},
		{"application/xml", `<?xml version="1.0"?><html xmlns="http://www.w3.org/1999/xhtml"/>`, true},
		{"text/plain", `<meta http-equiv="refresh" content="0;url=/login">`, true},
		{"", "Moved. <form action=/login></form>", true},
		{"application/atom+xml", "<entry><title>Stored</title></entry>", false},
		{"text/html", "OK", false},
		{"text/html", "", false},
		{"text/html", `{"echo": "<b>"}`, false},
		{"text/xml", `<?xml version="1.0"?><Accepted/>`, false},
	} {
		w.Webhook.Intercept(standin.Always, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", c.contentType)
			_, _ = io.WriteString(w, c.body)
		})
		req := w.Request("hook", w.Webhook, "secret")
		req.Options.DryRun = true
		_, err := w.Proxy.CreatePlugin(t.Context(), req)
		require.Equal(t, c.isPage, err != nil, "%+v: %v", c, err)

		req.Plugin.Spec.Settings["allow_html"] = "true"
		w.Create(req)
	}
}

func TestANewWebhookHasNoPrecedentForPages(t *testing.T) {
	w := testkit.New(t)
	w.Webhook.Intercept(standin.Always, standin.SignInPage)
	req := w.Notifier("hook", w.Webhook, "secret")
	req.Options.NoCheck = true
	w.Create(req)
	require.Contains(t, w.WaitForStatus(0, "hook", types.StatusError, "").Message, "allow_html")
}

func TestAnOldWebhookThatWasAlwaysAnsweredWithPagesKeepsWorking(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	req := w.Notifier("hook", w.Webhook, "secret")
	w.Create(req)
	w.AsFormat1("hook")
	w.Webhook.Intercept(standin.Always, standin.SignInPage)
	w.Config.DisableManager = false
	w.Start()
	awaitDelivery(w)
	require.Contains(t, w.Plugin("hook").Status.Warning, "allow_html")
	applied, err := w.Proxy.ApplyPlugin(t.Context(), req)
	require.NoError(t, err)
	require.False(t, applied.Changed())

	w.WaitForStatus(0, "hook", types.StatusRunning, w.Rotate("hook", w.Webhook.Accept("new"), retiring(false)))
	for range 3 {
		awaitDelivery(w)
	}
	require.Len(t, w.Credentials("hook"), 2, "a page proves nothing of the new credential")

	req.Credentials = nil
	req.Plugin.Spec.Settings["allow_html"] = "true"
	_, err = w.Proxy.ApplyPlugin(t.Context(), req)
	require.NoError(t, err)
	w.Eventually(time.Minute, func() bool { return len(w.Credentials("hook")) == 1 })
	require.Empty(t, w.Plugin("hook").Status.Warning)
	require.Equal(t, []string{"running"}, w.Statuses("hook"))
}

func TestAnOldWebhookThatHadOtherAnswersFailsOnAPage(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Notifier("hook", w.Webhook, "secret"))
	w.AsFormat1("hook")
	w.Config.DisableManager = false
	w.Start()
	w.WaitForStatus(0, "hook", types.StatusRunning, "")
	w.Webhook.Intercept(standin.Always, standin.SignInPage)
	w.Start()
	w.WaitForStatus(0, "hook", types.StatusError, "")
	_, err := w.Proxy.CreatePluginStaticCredentials(t.Context(), "hook", testkit.Token("", "new"), types.WriteOptions{})
	require.ErrorContains(t, err, "web page")
}

func TestARefusedPingFailsACreationAndARotation(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Notifier("hook", w.Webhook, "secret"))
	w.Webhook.Intercept(standin.Always, refusal)
	_, err := w.Proxy.CreatePlugin(t.Context(), w.Notifier("other", w.Webhook, "secret"))
	require.ErrorContains(t, err, "refused a plugsafe.ping event (400)")
	_, err = w.Proxy.CreatePluginStaticCredentials(t.Context(), "hook", testkit.Token("", "new"), retiring(false))
	require.ErrorContains(t, err, "refused a plugsafe.ping event (400)")
}

func TestARefusedPingStopsNoEventAndProvesNoCredential(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Notifier("hook", w.Webhook, "secret"))
	w.Webhook.Intercept(isPing, refusal)
	w.Start()
	w.AwaitStatus(0, "hook", func(s types.PluginStatus) bool { return s.Warning != "" })
	require.Equal(t, []string{"running"}, w.Statuses("hook"), "this credential has worked")

	newest := w.Rotate("hook", w.Webhook.Accept("new"), retiring(true))
	require.Contains(t, w.WaitForStatus(0, "hook", types.StatusError, newest).Message, "none has been accepted yet")
	w.Announce("first")
	w.WaitForStatus(0, "hook", types.StatusRunning, newest)

	// Two more pings show that the first was judged, and found to be no proof.
	pings := w.Webhook.Requests()
	w.Eventually(10*time.Minute, func() bool { return w.Webhook.Requests() >= pings+2 })
	require.Len(t, w.Credentials("hook"), 2)
	w.Announce("second")
	w.Eventually(0, func() bool { return len(w.Credentials("hook")) == 1 })
}

func TestA409ForOneEventMeansThatItHasArrived(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Notifier("hook", w.Webhook, "secret"))
	w.Webhook.Intercept(standin.Holding("repeat"), standin.Answer(http.StatusConflict, ``))
	w.Announce("repeat", "new")
	w.AwaitReceived(w.Webhook, "new")
	require.Equal(t, []string{"running"}, w.Statuses("hook"))
	require.Empty(t, w.Events(types.EventQuery{Type: events.DeliveryDropped}))
}

func TestA409ThatSaysSomethingElseIsARefusal(t *testing.T) {
	for _, body := range []string{`{"error": "locked"}`, "<html>You are already signed out</html>"} {
		w := testkit.New(t)
		w.Run(w.Notifier("hook", w.Webhook, "secret"))
		w.Webhook.Intercept(standin.Holding("precious"), standin.Answer(http.StatusConflict, body))
		w.Announce("precious")
		w.WaitForStatus(0, "hook", types.StatusError, "")
		w.Webhook.Intercept(nil, nil)
		w.AwaitReceived(w.Webhook, "precious")
	}
}

func TestAPingThatFailsInOtherWaysStopsNoEventEither(t *testing.T) {
	for _, status := range []int{http.StatusForbidden, http.StatusNotFound, http.StatusInternalServerError} {
		w := testkit.New(t)
		w.Run(w.Notifier("hook", w.Webhook, "secret"))
		w.Webhook.Intercept(isPing, standin.Answer(status, ``))
		w.Start()
		w.Announce("real")
		w.AwaitReceived(w.Webhook, "real")
		w.WaitForStatus(0, "hook", types.StatusRunning, "")
	}
}

func TestAnIdleWebhookNoticesThatItsPingIsAcceptedAgain(t *testing.T) {
	w := testkit.New(t)
	w.Webhook.Intercept(standin.Always, refusal)
	req := w.Notifier("hook", w.Webhook, "secret")
	req.Options.NoCheck = true
	w.Create(req)
	w.WaitForStatus(0, "hook", types.StatusError, "")
	w.Webhook.Intercept(nil, nil)
	require.Empty(t, w.WaitForStatus(time.Second, "hook", types.StatusRunning, "").Warning)
}

func TestEventsThatOnlyAPageAnsweredAreSentAgainOnceTheGatewayIsGone(t *testing.T) {
	for _, restart := range []bool{false, true} {
		w := testkit.New(t, testkit.NoManager)
		w.Create(w.Notifier("hook", w.Webhook, "secret"))
		w.AsFormat1("hook")
		w.Webhook.Intercept(standin.Always, standin.SignInPage)
		w.Config.DisableManager = false
		w.Start()
		awaitDelivery(w)
		w.Webhook.Intercept(nil, nil)
		if restart {
			w.Start()
		}
		w.Announce("later")
		w.Eventually(0, func() bool {
			return strings.Contains(strings.Join(w.Webhook.Received(), ""), `"message":"news"`)
		})
	}
}

func TestSplunks403IsARejectionOnlyForItsCodesOfAToken(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	for body, want := range map[string]string{
		`{"text": "Invalid token", "code": 4}`:  "rejected",
		`{"text": "Token disabled", "code": 1}`: "rejected",
		`{"code": 4}`:                           "lacks a permission",
	} {
		w.Webhook.Intercept(standin.Always, standin.Answer(http.StatusForbidden, body))
		_, err := w.Proxy.CreatePlugin(t.Context(), w.Request("hook", w.Webhook, "secret"))
		require.ErrorContains(t, err, want)
	}
}
