//go:build linux

package jupyterhub_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/examples/jupyterhub"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/authtest"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const pluginName = "hub"

// deployment is a server with one plugin, which reaches the hub through a relay.
type deployment struct {
	*authtest.Stack
	t       *testing.T
	relay   *relay
	logFile string
}

func deploy(t *testing.T, h *hub, pasted token) *deployment {
	d := &deployment{t: t, relay: newRelay(t, h), logFile: filepath.Join(t.TempDir(), "log")}
	front := httptest.NewServer(d.relay)
	t.Cleanup(front.Close)
	file, err := os.Create(d.logFile)
	require.NoError(t, err)
	t.Cleanup(func() { _ = file.Close() })
	log := logrus.New()
	log.SetOutput(file)
	log.SetLevel(logrus.TraceLevel)
	d.Stack = authtest.New(t, auth.Config{Types: []plugins.Type{jupyterhub.Type()}, Log: log})

	policy := types.RotationPolicy{Every: 30 * 24 * time.Hour, AtVendor: true, Overlap: time.Minute, RevokePasted: true}
	_, err = d.Proxy.CreatePlugin(t.Context(), types.PluginRequest{
		Plugin: types.Plugin{
			Metadata: types.Metadata{Name: pluginName},
			Spec:     types.PluginSpec{Type: "jupyterhub", Settings: settings(front.URL), Rotation: &policy},
		},
		Credentials: []types.PluginStaticCredentials{
			{Spec: types.PluginStaticCredentialsSpec{Credentials: pasted.credential()}},
		},
	})
	require.NoError(t, err)
	d.await(func() bool { return !d.status().LastSync.IsZero() })
	return d
}

// await stops the server's clock while the hub works, as the hub's is the real one.
// A slow reply would otherwise seem to take minutes.
func (d *deployment) await(done func() bool) {
	d.t.Helper()
	d.Eventually(0, func() bool {
		if d.relay.underWay.Load() == 0 {
			d.Clock.Advance(time.Second)
		}
		return done()
	})
}

func (d *deployment) status() types.PluginStatus {
	plugin, err := d.Admin.GetPlugin(d.t.Context(), pluginName)
	require.NoError(d.t, err)
	return plugin.Status
}

// rotate returns when a whole rotation is done.
func (d *deployment) rotate() {
	done := types.EventQuery{Type: events.RotationDone}
	before := len(d.Events(done))
	start := types.RotationRequest{Plugin: pluginName, Action: types.RotationStart}
	_, err := d.Proxy.SteerRotation(d.t.Context(), start)
	require.NoError(d.t, err)
	d.await(func() bool { return len(d.Events(done)) > before })
}

func (d *deployment) requireNoTroubleAndNoLeak() {
	for _, event := range d.Events(types.EventQuery{Type: events.PluginStatus}) {
		require.True(d.t, event.Success, "the plugin stopped running: %+v", event)
	}
	require.Equal(d.t, types.StatusRunning, d.status().Code)

	log, err := os.ReadFile(d.logFile)
	require.NoError(d.t, err)
	require.NotEmpty(d.t, log)
	audit, err := json.Marshal(d.Events(types.EventQuery{}))
	require.NoError(d.t, err)
	status, err := json.Marshal(d.status())
	require.NoError(d.t, err)
	for _, made := range d.relay.mintedTokens() {
		require.NotContains(d.t, string(log)+string(audit)+string(status), made.Secret[:16])
	}
}

func notes(tokens []token) (notes []string) {
	for _, held := range tokens {
		notes = append(notes, held.Note)
	}
	return notes
}

func (h *hub) lostRepliesLeaveOneTokenOfOurs(t *testing.T) {
	pasted := h.addReader(t, "plugsafe")
	d := deploy(t, h, pasted)
	d.rotate()
	require.Equal(t, http.StatusForbidden, h.status(t, pasted.Secret))

	theirs := h.addToken(t, "plugsafe", "laptop")
	d.relay.lose(http.MethodPost, 1)
	d.relay.lose(http.MethodDelete, 1) // That of the orphan.
	d.rotate()
	d.relay.lose(http.MethodDelete, 1) // That of the old token.
	d.rotate()

	minted := d.relay.mintedTokens()
	require.Len(t, minted, 4, "one for each rotation, and one whose reply was lost")
	require.Zero(t, d.relay.stillToLose())
	ours := minted[3]
	require.ElementsMatch(t, []string{ours.Note, theirs.Note}, notes(h.tokens(t, "plugsafe")))
	require.Equal(t, http.StatusOK, h.status(t, ours.Secret))
	require.Equal(t, http.StatusOK, h.status(t, theirs.Secret))
	require.ElementsMatch(t, pasted.Scopes, ours.Scopes)
	require.NotEmpty(t, ours.Expires)
	d.requireNoTroubleAndNoLeak()
}

func (h *hub) pastedTokenAmongOthersIsLeftToAPerson(t *testing.T) {
	pasted := h.addReader(t, "shared")
	theirs := h.addToken(t, "shared", "laptop")
	d := deploy(t, h, pasted)
	d.rotate()

	d.await(func() bool { return d.status().Rotation.Obstacle != "" })
	require.Contains(t, d.status().Rotation.Obstacle, "hub-1")
	require.Equal(t, http.StatusOK, h.status(t, pasted.Secret))
	require.Equal(t, http.StatusOK, h.status(t, theirs.Secret))
	d.requireNoTroubleAndNoLeak()
}

func (h *hub) inventoryHasTheUsersOfEveryPage(t *testing.T) {
	asAdmin[[]struct{}](t, h, http.MethodPost, "/users", map[string][]string{"usernames": {"u1", "u2", "u3", "u4"}})
	d := deploy(t, h, h.addReader(t, "counter"))

	items, _, err := d.Admin.ListInventory(t.Context(), types.InventoryQuery{Plugin: pluginName})
	require.NoError(t, err)
	require.Len(t, items, len(asAdmin[[]struct{}](t, h, http.MethodGet, "/users", struct{}{})))
	found := map[string]map[string]string{}
	for _, item := range items {
		found[item.ID] = item.Attributes
	}
	require.Equal(t, "true", found["admin"]["admin"])
	require.Equal(t, map[string]string{"admin": "false", "groups": "readers", "roles": "user"}, found["counter"])
}
