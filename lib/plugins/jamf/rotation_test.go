package jamf_test

import (
	"encoding/json"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const day = 24 * time.Hour

var policy = types.RotationPolicy{Every: 30 * day, AtVendor: true, AllowSwap: true}

func request(w *testkit.World, rotator plugins.Rotator) types.PluginRequest {
	// The fake clock runs on while a request is under way, and can outrun a minute.
	w.Jamf.Update(func() { w.Jamf.ClientTokenLifetime = day })
	req := w.Request("jamf", w.Jamf.Vendor, pasted)
	req.Credentials[0].Spec.Credentials = credential(rotator.Kind, pasted)
	return req
}

func TestBothKindsReplaceThemselvesDespiteLag(t *testing.T) {
	for _, rotator := range []plugins.Rotator{passwords, clients} {
		t.Run(string(rotator.Kind), func(t *testing.T) {
			var log testkit.Buffer
			w := testkit.New(t, testkit.LogTo(&log))
			w.Jamf.Update(func() { w.Jamf.LockAfter = 3 })
			w.Jamf.SetLag(time.Minute)
			w.RunRotating(request(w, rotator), policy)
			w.RotateUntil(2*time.Second, "jamf", events.RotationDone)
			w.WaitForStatus(0, "jamf", types.StatusRunning, "jamf-2")

			require.Len(t, w.Jamf.Successors(), 1)
			require.Equal(t, w.Jamf.Successors(), w.Jamf.ValidSecrets())
			require.Equal(t, []string{"jamf-2"}, w.Credentials("jamf"))
			require.Subset(t, []int{3}, w.Jamf.SwappedClients(), "the others are 1 and 2")
			require.Subset(t, []string{"running"}, w.Statuses("jamf"))
			w.RequireUntold(&log, w.Jamf.Successors()...)
		})
	}
}

func TestAPasswordSurvivesALostReply(t *testing.T) {
	for _, lag := range []time.Duration{0, time.Minute} {
		w := testkit.New(t)
		w.Jamf.Update(func() { w.Jamf.LockAfter = 3 })
		w.Jamf.SetLag(lag)
		w.RunRotating(request(w, passwords), policy)
		w.Jamf.LoseReplies(1, rotates)
		w.RotateUntil(2*time.Second, "jamf", events.RotationDone)
		w.WaitForStatus(0, "jamf", types.StatusRunning, "jamf-2")
		require.Len(t, w.Jamf.Successors(), 1)
		require.Subset(t, []string{"running"}, w.Statuses("jamf"))
	}
}

func TestAPasswordThatNeverArrivedIsTriedSparingly(t *testing.T) {
	w := testkit.New(t)
	w.RunRotating(request(w, passwords), policy)
	var sent struct{ NewPassword string }
	w.Jamf.Intercept(rotates, func(reply http.ResponseWriter, r *http.Request) {
		_ = json.NewDecoder(r.Body).Decode(&sent)
		standin.DropConnection(reply, r)
	})
	w.RotateUntil(10*time.Second, "jamf", events.RotationFail)
	var password string
	w.Jamf.Update(func() { password = sent.NewPassword })
	require.Positive(t, w.Jamf.Tries(password))
	require.LessOrEqual(t, w.Jamf.Tries(password), 5)
	require.Equal(t, []string{"running"}, w.Statuses("jamf"))
}

func TestALostSwapAlertsAndIsNeverSentAgain(t *testing.T) {
	w := testkit.New(t)
	w.RunRotating(request(w, clients), policy)
	w.Jamf.LoseReplies(1, rotates)
	require.Contains(t, w.RotateUntil(time.Second, "jamf", events.RotationFail).Message, "locked out")
	w.Start()
	w.Pass(2*policy.Every, day)
	require.True(t, w.Plugin("jamf").Status.Rotation.NeedsPerson)
	require.Equal(t, []int{3}, w.Jamf.SwappedClients())
}

func TestAnOutageJustBeforeTheSwapNeedsNoPerson(t *testing.T) {
	w := testkit.New(t)
	w.RunRotating(request(w, clients), policy)
	lists := 0
	afterTheCheck := func(r *http.Request) bool {
		if r.URL.Path != "/api/v1/api-integrations" {
			return false
		}
		lists++
		return lists == 2
	}
	w.Jamf.Intercept(afterTheCheck, standin.Answer(http.StatusBadGateway, `{}`))
	w.RotateUntil(10*time.Second, "jamf", events.RotationDone)
	require.Len(t, w.Events(types.EventQuery{Type: events.RotationFail}), 1)
	require.Equal(t, []int{3}, w.Jamf.SwappedClients())
}

func TestThePolicyIsRefusedWithoutThePrivilege(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	for privilege, rotator := range map[string]plugins.Rotator{
		"Change Password": passwords, "Create API Integrations": clients,
	} {
		withhold(w.Jamf, privilege)
		req := request(w, rotator)
		req.Plugin.Spec.Rotation = &policy
		_, err := w.Proxy.CreatePlugin(t.Context(), req)
		require.ErrorContains(t, err, privilege)
	}
}
