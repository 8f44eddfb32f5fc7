package manager_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

func TestANewSecretThatIsRejectedOnceIsBackWithinSeconds(t *testing.T) {
	// The logins are those of the check before it is stored, the manager's check, the
	// question of its expiry, and the sync.
	for _, rejected := range []int64{2, 4} {
		w := testkit.New(t)
		var logins atomic.Int64
		w.EntraID.Intercept(
			func(r *http.Request) bool {
				return strings.HasSuffix(r.URL.Path, "/token") && logins.Add(1) == rejected
			},
			standin.Answer(http.StatusUnauthorized, `{"error": "invalid_client", "error_codes": [7000215]}`))
		w.Create(w.Request("entra", w.EntraID.Vendor, "secret"))
		w.WaitForStatus(0, "entra", types.StatusUnauthorized, "")

		until := w.Clock.Now().Add(10 * time.Second)
		w.Eventually(0, func() bool {
			if w.Clock.Now().Before(until) {
				w.Clock.Advance(100 * time.Millisecond)
			}
			return len(w.Plugin("entra").Status.Inventory) > 0
		})
		require.Equal(t, types.StatusRunning, w.Plugin("entra").Status.Code)
	}
}

func TestRetriesLockNoPasswordOut(t *testing.T) {
	w := testkit.New(t)
	req := w.Request("jamf", w.Jamf.Vendor, "older", "newer")
	req.Options = noCheck
	w.Jamf.Revoke("older")
	w.Jamf.Revoke("newer")
	began := w.Clock.Now()
	w.Create(req)
	w.Eventually(time.Second, func() bool { return w.Jamf.Tries("newer") == 3 })
	w.Eventually(5*time.Minute, func() bool { return w.Jamf.Tries("newer") > 8 })

	require.GreaterOrEqual(t, w.Jamf.TriedAt("newer")[3].Sub(began), 30*time.Minute)
	require.Greater(t, w.Jamf.TriedAt("newer")[8].Sub(began), day)
	require.GreaterOrEqual(t, w.Jamf.TriedAt("older")[1].Sub(began), 30*time.Minute)

	// A restart costs one try, and not the quick ones again.
	w.Config.DisableManager = true
	w.Start()
	before := w.Jamf.Tries("newer")
	w.Config.DisableManager = false
	w.Start()
	w.Eventually(5*time.Second, func() bool { return w.Jamf.Tries("newer") >= before+2 })
	again := w.Jamf.TriedAt("newer")[before:]
	require.GreaterOrEqual(t, again[1].Sub(again[0]), 30*time.Minute)
}

func TestTheCopiesOfARejectedPasswordAreNotTriedToo(t *testing.T) {
	w := testkit.New(t)
	req := w.Request("jamf", w.Jamf.Vendor, "good", "changed", "changed", "changed")
	req.Options = noCheck
	w.Jamf.Revoke("changed")
	w.Create(req)
	w.WaitForStatus(0, "jamf", types.StatusDegraded, "jamf-1")
	require.Equal(t, 1, w.Jamf.Tries("changed"))

	w.Rotate("jamf", w.Jamf.Accept("next"), types.WriteOptions{RetireAfter: time.Hour})
	w.Eventually(time.Minute, func() bool { return len(w.Credentials("jamf")) == 1 })
}
