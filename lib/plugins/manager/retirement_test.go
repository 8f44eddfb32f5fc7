package manager_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

func retirements(w *testkit.World) []types.Event {
	return w.Events(types.EventQuery{Type: events.CredentialsDelete})
}

func TestRetirementComesAfterItsTimeAcrossARestart(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("okta", w.Okta.Vendor, "one", "two"))
	rotated := w.Clock.Now()
	newest := w.Rotate("okta", w.Okta.Accept("three"), types.WriteOptions{RetireAfter: day})
	w.WaitForStatus(0, "okta", types.StatusRunning, newest)
	w.Pass(20*time.Hour, time.Hour)
	w.Start()
	require.Len(t, w.Credentials("okta"), 3)

	// The clock stops short of a day after the restart, so the count must have survived it.
	w.Eventually(0, func() bool {
		if w.Clock.Since(rotated) < 40*time.Hour {
			w.Clock.Advance(time.Minute)
		}
		return len(retirements(w)) == 2
	})
	require.Equal(t, []string{"okta-3"}, w.Credentials("okta"))
	require.GreaterOrEqual(t, retirements(w)[0].Time.Sub(rotated), day)
	require.Contains(t, retirements(w)[0].Message, "retired")
}

func TestNothingRetiresWhileTheNewCredentialDoesNotWork(t *testing.T) {
	w := testkit.New(t)
	// A notifier with nothing to deliver makes no call that would show a revocation.
	w.Run(w.Request("jira", w.Jira, "old"))
	newest := w.Rotate("jira", w.Jira.Accept("new"), types.WriteOptions{RetireAfter: day})
	w.WaitForStatus(0, "jira", types.StatusRunning, newest)
	w.Jira.Revoke("new")
	w.WaitForStatus(time.Hour, "jira", types.StatusDegraded, "jira-1")
	w.Pass(3*day, time.Hour)
	// The clock may have run ahead of the manager. It tries a rejected credential again
	// in the pass that would retire, so three more tries show that it has had its chance.
	tries := w.Jira.Tries("new")
	w.Eventually(time.Hour, func() bool { return w.Jira.Tries("new") >= tries+3 || len(retirements(w)) > 0 })
	require.Empty(t, retirements(w))
	require.Equal(t, []string{"jira-2", "jira-1"}, w.Credentials("jira"))

	w.Jira.Accept("new")
	working := w.WaitForStatus(10*time.Minute, "jira", types.StatusRunning, "jira-2").Since
	w.Eventually(time.Hour, func() bool { return len(retirements(w)) == 1 })
	require.GreaterOrEqual(t, retirements(w)[0].Time.Sub(working), day)
}

func TestAnOutageDoesNotCountTowardsRetirement(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("okta", w.Okta.Vendor, "old"))
	rotated := w.Clock.Now()
	newest := w.Rotate("okta", w.Okta.Accept("new"), types.WriteOptions{RetireAfter: 2 * day})
	w.WaitForStatus(0, "okta", types.StatusRunning, newest)
	w.Okta.SetDown(true)
	down := w.WaitForStatus(time.Minute, "okta", types.StatusUnreachable, "").Since
	w.Pass(3*day, 2*time.Hour)
	w.Okta.SetDown(false)
	up := w.WaitForStatus(time.Minute, "okta", types.StatusRunning, "").Since
	w.Eventually(time.Hour, func() bool { return len(retirements(w)) == 1 })
	require.GreaterOrEqual(t, retirements(w)[0].Time.Sub(rotated)-up.Sub(down), 2*day)
}

// runIdleOnSuccessor starts a plugin that has nothing to do, and rotates it.
func runIdleOnSuccessor(w *testkit.World, retireAfter time.Duration) {
	w.Run(w.Notifier("jira", w.Jira, "old"))
	newest := w.Rotate("jira", w.Jira.Accept("new"), types.WriteOptions{RetireAfter: retireAfter})
	w.WaitForStatus(0, "jira", types.StatusRunning, newest)
}

func TestTimeWithNoServerIsNotWork(t *testing.T) {
	const statusKey = layout.Statuses + "jira"
	for name, crash := range map[string]bool{"after a stop": false, "after a crash": true} {
		t.Run(name, func(t *testing.T) {
			w := testkit.New(t)
			runIdleOnSuccessor(w, day)
			w.Pass(10*time.Hour, 10*time.Minute)
			atTheCrash := w.Raw(statusKey)[statusKey]
			w.Stop()
			if crash {
				w.PutRaw(statusKey, atTheCrash)
			}

			w.Clock.Advance(3 * day)
			restarted := w.Clock.Now()
			w.Start()
			w.Eventually(10*time.Minute, func() bool { return len(retirements(w)) == 1 })
			require.GreaterOrEqual(t, retirements(w)[0].Time.Sub(restarted), 14*time.Hour)
		})
	}
}

func TestCountingWorkTakesFewWrites(t *testing.T) {
	w := testkit.New(t)
	runIdleOnSuccessor(w, day)
	w.Eventually(5*time.Minute, func() bool { return len(retirements(w)) == 1 })
	w.Pass(day, time.Hour)
	status, err := w.Config.Etcd.Get(t.Context(), layout.DefaultPrefix+layout.Statuses+"jira")
	require.NoError(t, err)
	require.Less(t, status.Kvs[0].Version, int64(16))
}

func TestARotationRetiresWhatItSupersededAndNoStandby(t *testing.T) {
	for _, widened := range []string{"with the rotation", "before the retirement", "after the retirement"} {
		t.Run(widened, func(t *testing.T) {
			w := testkit.New(t)
			req := w.Notifier("jira", w.Jira, "standby", "old")
			prod := map[string]string{"env": "prod"}
			req.Plugin.Credentials.Ref = &types.PluginStaticCredentialsRef{Labels: prod}
			req.Credentials[1].Metadata.Labels = prod
			w.Run(req)
			wide := w.Notifier("jira", w.Jira)
			update := func(req types.PluginRequest) {
				_, err := w.Proxy.UpdatePlugin(t.Context(), req)
				require.NoError(t, err)
			}

			rotation := w.Notifier("jira", w.Jira, "new")
			rotation.Options.RetireAfter = time.Hour
			if widened != "with the rotation" {
				rotation.Plugin = req.Plugin
			}
			update(rotation)
			if widened == "before the retirement" {
				update(wide)
			}
			w.Eventually(time.Minute, func() bool { return len(retirements(w)) > 0 })
			update(wide)
			w.Pass(day, 10*time.Minute)
			require.Equal(t, []string{"jira-3", "jira-1"}, w.Credentials("jira"))

			// The next rotation does supersede it.
			w.Rotate("jira", w.Jira.Accept("next"), types.WriteOptions{RetireAfter: time.Hour})
			w.Eventually(time.Minute, func() bool { return len(w.Credentials("jira")) == 1 })
		})
	}
}

func TestACredentialPastItsExpiryRetiresNothing(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Notifier("jira", w.Jira, "old"))
	expired := testkit.Resource("", w.Jira.Accept("new"))
	expired.Metadata.Expires = w.Clock.Now().Add(-day)
	options := types.WriteOptions{RetireAfter: time.Minute}
	_, err := w.Proxy.CreatePluginStaticCredentials(t.Context(), "jira", expired, options)
	require.NoError(t, err)
	require.Contains(t, w.WaitForStatus(0, "jira", types.StatusRunning, "jira-2").Warning, "expired on")
	w.Pass(day, 10*time.Minute)
	require.Empty(t, retirements(w))
}
