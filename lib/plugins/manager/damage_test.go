package manager_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

var damages = map[string]func(record string) string{
	"cut short": func(record string) string { return record[:len(record)/2] },
	"emptied":   func(string) string { return "{}" },
	"other ciphertext": func(record string) string {
		return strings.Replace(record, `"ciphertext":"`, `"ciphertext":"AAAA`, 1)
	},
}

// damage changes a credential's record, restarts the server, and returns how to mend the record.
func damage(w *testkit.World, name string, change func(string) string) (mend func()) {
	plugin := w.Plugin("okta")
	key := layout.CredentialsOf(plugin.Label()) + name
	intact := w.Raw(key)[key]
	w.PutRaw(key, change(intact))
	w.Start()
	return func() { w.PutRaw(key, intact) }
}

func TestAnOldCredentialsDamageIsAWarning(t *testing.T) {
	for name, change := range damages {
		t.Run(name, func(t *testing.T) {
			w := testkit.New(t)
			w.Run(w.Request("okta", w.Okta.Vendor, "old", "new"))
			damage(w, "okta-1", change)
			status := w.AwaitStatus(0, "okta", func(s types.PluginStatus) bool { return s.Warning != "" })
			require.Contains(t, status.Warning, "okta-1 is damaged")
			require.Equal(t, []string{"running"}, w.Statuses("okta"))

			w.WaitForStatus(0, "okta", types.StatusRunning, w.Rotate("okta", w.Okta.Accept("next"), checked))
			require.Equal(t, []string{"okta-3", "okta-2", "okta-1"}, w.Credentials("okta"))
			plugin := w.Plugin("okta")
			matches, err := w.Admin.GetPluginStaticCredentialsByLabels(t.Context(), plugin.Selector())
			require.NoError(t, err)
			require.Len(t, matches, 2)

			require.NoError(t, w.Proxy.DeletePluginStaticCredentials(t.Context(), "okta-1"))
			w.AwaitStatus(0, "okta", func(s types.PluginStatus) bool { return s.Warning == "" })
		})
	}
}

func TestTheNewestCredentialsDamageIsAFallBackUntilItIsMended(t *testing.T) {
	for name, change := range damages {
		t.Run(name, func(t *testing.T) {
			w := testkit.New(t)
			w.Run(w.Request("okta", w.Okta.Vendor, "old", "new"))
			mend := damage(w, "okta-2", change)
			status := w.WaitForStatus(0, "okta", types.StatusDegraded, "okta-1")
			require.Contains(t, status.Message, "okta-2, which is damaged")
			mend()
			require.Empty(t, w.WaitForStatus(time.Minute, "okta", types.StatusRunning, "okta-2").Warning)

			damage(w, "okta-2", change)
			w.WaitForStatus(0, "okta", types.StatusDegraded, "okta-1")
			_, err := w.Proxy.RollBack(t.Context(), types.RollbackRequest{Plugin: "okta"})
			require.NoError(t, err)
			w.WaitForStatus(0, "okta", types.StatusRunning, "okta-1")
		})
	}
}
