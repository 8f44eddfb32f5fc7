package googleworkspace_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

var policy = types.RotationPolicy{Every: 30 * day, AtVendor: true, Overlap: 10 * time.Second, RevokePasted: true}

// requireOneOfOurs wants Google to hold the others' keys and one that Plugsafe made, and no more.
func requireOneOfOurs(t *testing.T, w *testkit.World, others []string) {
	t.Helper()
	status := w.AwaitStatus(5*time.Second, "google", func(s types.PluginStatus) bool {
		return len(s.Rotation.Ours) == 1 && s.Rotation.Ours[0].Credential == s.Credential
	})
	require.ElementsMatch(t, append(others, status.Rotation.Ours[0].ID), w.Google.KeyIDs())
	require.Equal(t, []string{status.Credential}, w.Credentials("google"))
	require.Subset(t, []string{"running"}, w.Statuses("google"))
}

func TestTheKeyRotatesTwiceDespiteLagAndLeavesOthersAlone(t *testing.T) {
	var log testkit.Buffer
	w := testkit.New(t, testkit.LogTo(&log))
	others := w.Google.AddOthersKeys(2)
	w.Google.SetLag(30 * time.Second)
	w.RunRotating(w.Request("google", w.Google.Vendor, pasted), policy)
	for range 2 {
		w.RotateUntil(5*time.Second, "google", events.RotationDone)
		requireOneOfOurs(t, w, others)
	}
	inUse, err := w.Admin.GetPluginStaticCredentials(t.Context(), "google-3")
	require.NoError(t, err)
	lines := strings.Split(inUse.Spec.Credentials.PrivateKey.Key.Reveal(), "\n")
	w.RequireUntold(&log, lines[len(lines)/2])
}

func TestAnUploadWhoseReplyIsLostIsRemovedEvenFromTheLastFreePlace(t *testing.T) {
	w := testkit.New(t)
	others := w.Google.AddOthersKeys(8)
	w.Google.SetLag(30 * time.Second)
	w.RunRotating(w.Request("google", w.Google.Vendor, pasted), policy)
	w.Google.LoseReplies(1, pathHas("keys:upload"))
	w.RotateUntil(5*time.Second, "google", events.RotationDone)
	requireOneOfOurs(t, w, others)
}

func TestAFullAccountIsNamedAndThePluginRunsOn(t *testing.T) {
	w := testkit.New(t)
	w.RunRotating(w.Request("google", w.Google.Vendor, pasted), policy)
	others := w.Google.AddOthersKeys(9)
	require.Contains(t, w.RotateUntil(0, "google", events.RotationFail).Message, "10 keys")
	require.Len(t, w.Google.KeyIDs(), 10)

	w.Google.Revoke(others[0])
	w.RotateUntil(5*time.Second, "google", events.RotationDone)
	requireOneOfOurs(t, w, others[1:])
}

func TestThePolicyIsRefusedWithoutThePermission(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Google.Update(func() { w.Google.Permissions = nil })
	req := w.Request("google", w.Google.Vendor, pasted)
	req.Plugin.Spec.Rotation = &policy
	_, err := w.Proxy.CreatePlugin(t.Context(), req)
	require.ErrorContains(t, err, "iam.serviceAccountKeys.create")
}

func TestAFirstKeyThatNobodySawWorksOnceUploadedAndRotates(t *testing.T) {
	w := testkit.New(t)
	req := w.Request("google", w.Google.Vendor)
	generated := types.Credential{PrivateKey: &types.PrivateKey{ClientID: w.Google.ID, Generate: true}}
	req.Credentials = append(req.Credentials, testkit.Resource("", generated))
	w.Create(req)
	infos, _, err := w.Admin.ListPluginStaticCredentials(t.Context(), types.CredentialQuery{Plugin: "google"})
	require.NoError(t, err)
	w.Google.Upload(infos[0].PublicKey.Certificate)
	w.WaitForStatus(time.Second, "google", types.StatusRunning, "google-1")

	plugin := w.Plugin("google")
	plugin.Spec.Rotation = &types.RotationPolicy{Every: 30 * day, AtVendor: true, Overlap: 10 * time.Second}
	_, err = w.Proxy.UpdatePlugin(t.Context(), types.PluginRequest{Plugin: plugin})
	require.NoError(t, err)
	w.RotateUntil(5*time.Second, "google", events.RotationDone)
	requireOneOfOurs(t, w, nil)
}
