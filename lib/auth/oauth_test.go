package auth_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

func TestOAuthPluginHasNoStaticCredentials(t *testing.T) {
	w := testkit.New(t)
	w.ConnectSlack("slack")
	w.WaitForStatus(0, "slack", types.StatusRunning, "")
	require.Equal(t, types.PluginCredentials{OAuth: true}, w.Plugin("slack").Credentials)
	require.Empty(t, w.Raw("plugin_static_credential"))
	require.False(t, testkit.Holds(fmt.Append(nil, w.Raw("")), "CANARYBIRD"))

	_, err := w.Proxy.CreatePluginStaticCredentials(t.Context(), "slack", testkit.Token("", "t"), noCheck)
	require.ErrorContains(t, err, "connected by OAuth")
	require.NoError(t, w.Proxy.DeletePlugin(t.Context(), "slack"))
	require.Empty(t, w.Raw("plugin"))
}

func TestOAuthStateIsSingleUseBoundToItsSessionAndExpires(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	complete := func(callback types.OAuthCallback) error {
		_, err := w.Proxy.CompleteOAuth(t.Context(), callback)
		return err
	}
	callback := w.ApproveSlack(w.Request("slack", w.Slack.Vendor).Plugin)
	foreign := callback
	foreign.Session = types.NewSecret("another session")
	require.True(t, trace.IsNotFound(complete(foreign)))
	require.NoError(t, complete(callback))
	require.True(t, trace.IsNotFound(complete(callback)))

	late := w.ApproveSlack(w.Request("late", w.Slack.Vendor).Plugin)
	w.Clock.Advance(11 * time.Minute)
	require.True(t, trace.IsNotFound(complete(late)))
}

func TestTheAppsSecretGoesOnlyWhereTheServerSays(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	plugin := w.Request("slack", w.Slack.Vendor).Plugin
	plugin.Spec.Settings["api_endpoint"] = w.URL(w.Webhook)
	_, err := w.Proxy.BeginOAuth(t.Context(), types.OAuthRequest{
		Plugin:      plugin,
		RedirectURL: "https://proxy.invalid/",
		Session:     types.NewSecret("s"),
	})
	require.ErrorContains(t, err, "fixed by the server's OAuth app")
	w.ConnectSlack("slack")
	_, err = w.Proxy.UpdatePlugin(t.Context(), types.PluginRequest{Plugin: plugin})
	require.ErrorContains(t, err, "fixed by the server's OAuth app")
}
