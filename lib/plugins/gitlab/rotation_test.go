package gitlab_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

var policy = types.RotationPolicy{Every: 30 * day, AtVendor: true, AllowSwap: true}

func TestTheTokenSwapsItselfTwiceDespiteLag(t *testing.T) {
	var log testkit.Buffer
	w := testkit.New(t, testkit.LogTo(&log))
	w.GitLab.Accept("a colleague's")
	w.GitLab.SetLag(20 * time.Second)
	w.RunRotating(w.Request("gitlab", w.GitLab.Vendor, pasted), policy)
	for _, name := range []string{"gitlab-2", "gitlab-3"} {
		w.RotateUntil(time.Second, "gitlab", events.RotationDone)
		status := w.WaitForStatus(0, "gitlab", types.StatusRunning, name)
		require.Greater(t, status.CredentialExpires, w.Clock.Now().Add(policy.Every))
		require.Equal(t, []string{name}, w.Credentials("gitlab"))
	}
	require.Equal(t, 2, w.GitLab.RotateCalls())
	require.Equal(t, []string{"a colleague's", w.GitLab.Successors()[1]}, w.GitLab.ValidSecrets())
	require.Subset(t, []string{"running"}, w.Statuses("gitlab"))
	w.RequireUntold(&log, w.GitLab.Successors()...)
}

func TestALostSwapAlertsAndIsNeverSentAgain(t *testing.T) {
	w := testkit.New(t)
	w.RunRotating(w.Request("gitlab", w.GitLab.Vendor, pasted), policy)
	w.GitLab.LoseReplies(1, standin.Posts)
	require.Contains(t, w.RotateUntil(time.Second, "gitlab", events.RotationFail).Message, "locked out")

	w.Start()
	w.Pass(2*policy.Every, day)
	require.True(t, w.Plugin("gitlab").Status.Rotation.NeedsPerson)
	require.Equal(t, 1, w.GitLab.RotateCalls())
	require.Equal(t, w.GitLab.Successors(), w.GitLab.ValidSecrets(), "no probe has set off reuse detection")

	repaired := w.Rotate("gitlab", w.GitLab.Accept("made-by-a-person"), types.WriteOptions{})
	w.AwaitStatus(0, "gitlab", func(s types.PluginStatus) bool {
		return s.Code == types.StatusRunning && s.Credential == repaired && !s.Rotation.NeedsPerson
	})
}

func TestARefusedSwapLeavesThePluginRunning(t *testing.T) {
	w := testkit.New(t)
	w.GitLab.Update(func() { w.GitLab.MaxDays = 30 })
	w.RunRotating(w.Request("gitlab", w.GitLab.Vendor, pasted), policy)
	w.RotateUntil(time.Second, "gitlab", events.RotationFail)
	status := w.AwaitStatus(0, "gitlab", func(s types.PluginStatus) bool { return s.Rotation.Obstacle != "" })
	require.Contains(t, status.Rotation.Obstacle, "Shorten rotation.every")
	require.False(t, status.Rotation.NeedsPerson)
	require.Equal(t, []string{"running"}, w.Statuses("gitlab"))
}

func TestThePolicyIsRefusedWithoutTheScope(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.GitLab.Update(func() { w.GitLab.Scopes = []string{"read_api"} })
	req := w.Request("gitlab", w.GitLab.Vendor, pasted)
	req.Plugin.Spec.Rotation = &policy
	_, err := w.Proxy.CreatePlugin(t.Context(), req)
	require.ErrorContains(t, err, "self_rotate")
}

func TestNobodyTypesATokensExpiry(t *testing.T) {
	w := testkit.New(t)
	expires := w.Clock.Now().Add(20 * day).Truncate(day)
	w.GitLab.Update(func() { w.GitLab.Expires = expires })
	w.Run(w.Request("gitlab", w.GitLab.Vendor, pasted))
	w.AwaitStatus(0, "gitlab", func(s types.PluginStatus) bool {
		return s.CredentialExpires.Equal(expires) && s.Warning != ""
	})
}
