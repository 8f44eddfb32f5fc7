package auth_test

import (
	"errors"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

func rollBack(t *testing.T, w *testkit.World, from string) (types.WriteResult, error) {
	return w.Proxy.RollBack(t.Context(), types.RollbackRequest{Plugin: "okta", From: from})
}

func TestARollbackChangesNothingUnlessTheOlderCredentialWorks(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("okta", w.Okta.Vendor, "old", "new"))
	for want, trouble := range map[types.VendorReason]func(){
		types.VendorRejected:    func() { w.Okta.Revoke("old") },
		types.VendorForbidden:   func() { w.Okta.Forbid("old") },
		types.VendorUnreachable: func() { w.Okta.Intercept(isWith("old"), standin.DropConnection) },
	} {
		trouble()
		_, err := rollBack(t, w, "")
		failure, ok := errors.AsType[*types.VendorError](err)
		require.True(t, ok, "%v", err)
		require.Equal(t, want, failure.Reason)
		require.Equal(t, []string{"okta-2", "okta-1"}, w.Credentials("okta"))
		w.Okta.Intercept(nil, nil)
	}
	require.Len(t, w.Events(types.EventQuery{Type: events.CredentialsReject}), 3)

	w.Okta.Accept("old")
	result, err := rollBack(t, w, "okta-2")
	require.NoError(t, err)
	require.Equal(t, "okta-1", result.RolledBackTo)
	w.WaitForStatus(0, "okta", types.StatusRunning, "okta-1")
	require.Equal(t, []string{"running"}, w.Statuses("okta"))
	require.Equal(t, "rolled back to okta-1", w.Events(types.EventQuery{Type: events.CredentialsDelete})[0].Message)

	_, err = rollBack(t, w, "okta-2")
	require.True(t, trace.IsCompareFailed(err), "%v", err)
	_, err = rollBack(t, w, "")
	require.ErrorContains(t, err, "no older credential")
}

func isWith(secret string) func(*http.Request) bool {
	return func(r *http.Request) bool { return strings.HasSuffix(r.Header.Get("Authorization"), secret) }
}

func TestARollbackLeavesTheSecretAndNotJustOneCopyOfIt(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("okta", w.Okta.Vendor, "oldest", "old", "new", "new"))
	result, err := rollBack(t, w, "")
	require.NoError(t, err)
	require.Equal(t, []string{"okta-4", "okta-3"}, result.Removed)
	require.Equal(t, []string{"okta-2", "okta-1"}, w.Credentials("okta"))
}

func TestARollbackGoesToWhatThePluginHasFallenBackTo(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("okta", w.Okta.Vendor, "good"))
	w.Rotate("okta", w.Okta.Credential("typo"), noCheck)
	w.Rotate("okta", w.Okta.Credential("another typo"), noCheck)
	w.AwaitStatus(0, "okta", func(s types.PluginStatus) bool { return s.NewestCredential == "okta-3" })
	_, err := rollBack(t, w, "")
	require.NoError(t, err)
	w.WaitForStatus(0, "okta", types.StatusRunning, "okta-1")
}

func TestARollbackDoesNotWaitOutAnEarlierRejection(t *testing.T) {
	w := testkit.New(t)
	req := w.Request("okta", w.Okta.Vendor, "old", "new")
	req.Options = noCheck
	w.Okta.Revoke("old")
	w.Okta.Revoke("new")
	w.Create(req)
	w.WaitForStatus(0, "okta", types.StatusUnauthorized, "")
	w.Okta.Accept("old")
	_, err := rollBack(t, w, "")
	require.NoError(t, err)
	w.WaitForStatus(0, "okta", types.StatusRunning, "okta-1")
}

func TestARollbackUndoesNoRotationThatCameDuringItsCheck(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("okta", w.Okta.Vendor, "old", "new"))
	rotate := sync.OnceFunc(func() { w.Rotate("okta", w.Okta.Credential("newest"), noCheck) })
	w.Okta.Before(func(*http.Request) { rotate() })
	_, err := rollBack(t, w, "")
	require.ErrorContains(t, err, "okta-2 is no longer the newest")
	require.Len(t, w.Credentials("okta"), 3)
}
