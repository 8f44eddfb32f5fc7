package manager_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

func TestOnlyTheDocumentedReplyPassesACheck(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	for name, reply := range map[string]http.HandlerFunc{
		"a page":       standin.SignInPage,
		"an object":    standin.Answer(http.StatusOK, `{}`),
		"null":         standin.Answer(http.StatusOK, `null`),
		"empty things": standin.Answer(http.StatusOK, `[{}]`),
		"nothing":      standin.Answer(http.StatusOK, ``),
		"a refusal":    standin.Answer(http.StatusBadRequest, `{}`),
		"a conflict":   standin.Answer(http.StatusConflict, `{}`),
	} {
		for _, vendor := range w.Vendors {
			vendor.Intercept(standin.Always, reply)
			req := w.Request("p", vendor, "secret")
			req.Options.DryRun = true
			_, err := w.Proxy.CreatePlugin(t.Context(), req)
			anyReplyWillDo := vendor == w.Webhook && name != "a page" && name != "a refusal" && name != "a conflict"
			require.Equal(t, anyReplyWillDo, err == nil, "%s from %s: %v", name, vendor.Type, err)
			if name == "a page" {
				require.ErrorContains(t, err, "web page", vendor.Type)
			}
		}
	}
}

func TestAnEventIsHeldUntilTheDocumentedReplyComes(t *testing.T) {
	for name, reply := range map[string]http.HandlerFunc{
		"a page":     standin.SignInPage,
		"a refusal":  standin.Answer(http.StatusBadRequest, `{"error": {"message": "Invalid Input", "code": 2001}}`),
		"nobody":     standin.Answer(http.StatusBadRequest, `{"error": {"code": 1015}}`),
		"a long key": standin.Answer(http.StatusBadRequest, `{"error": {"errors": ["incident_key is too long"]}}`),
		"a conflict": standin.Answer(http.StatusConflict, `{}`),
		"an object":  standin.Answer(http.StatusOK, `{}`),
	} {
		t.Run(name, func(t *testing.T) {
			w := testkit.New(t)
			vendors := []*standin.Vendor{w.Slack.Vendor, w.PagerDuty, w.Jira}
			if name != "an object" {
				vendors = append(vendors, w.Webhook)
			}
			for _, vendor := range vendors {
				w.Run(notifier(w, vendor))
				vendor.Intercept(standin.Posts, reply)
			}
			w.Announce("first", "second")
			for _, vendor := range vendors {
				w.WaitForStatus(0, vendor.Type, types.StatusError, "")
			}
			w.Start()
			w.Pass(time.Hour, time.Minute)
			for _, vendor := range vendors {
				require.Equal(t, []string{"running", "error"}, w.Statuses(vendor.Type), vendor.Type)
				vendor.Intercept(nil, nil)
			}
			for _, vendor := range vendors {
				w.Eventually(time.Second, func() bool { return len(vendor.Received()) == 2 })
				w.WaitForStatus(time.Second, vendor.Type, types.StatusRunning, "")
			}
			require.Empty(t, w.Events(types.EventQuery{Type: events.DeliveryDropped}))
		})
	}
}
