package auth_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/internal/testonly/tinyproxy"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

func leavingBy(outbound plugins.Outbound) func(*auth.Config) {
	return func(cfg *auth.Config) { cfg.Outbound = &outbound }
}

func TestPluginsAndOAuthGoThroughTheProxyAndNeverAroundIt(t *testing.T) {
	proxy := tinyproxy.Start(t)
	w := testkit.New(t, leavingBy(plugins.Outbound{Proxy: proxy.URL()}))
	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	require.True(t, proxy.Carried(w.URL(w.Okta.Vendor)))
	w.ConnectSlack("slack")
	require.True(t, proxy.Carried(w.URL(w.Slack.Vendor)))

	require.Error(t, proxy.Stop(os.Kill))
	_, err := w.Proxy.CreatePlugin(t.Context(), w.Request("jamf", w.Jamf.Vendor, "password"))
	require.ErrorContains(t, err, "the proxy "+proxy.Addr)
	w.WaitForStatus(time.Minute, "okta", types.StatusUnreachable, "")
	require.Contains(t, w.Plugin("okta").Status.Message, "the proxy "+proxy.Addr)
}

func TestSingleSignOnGoesThroughTheProxyAndIsNotBoundByThePluginsHosts(t *testing.T) {
	proxy := tinyproxy.Start(t)
	w := newSSOWorld(t, leavingBy(plugins.Outbound{Proxy: proxy.URL(), PluginHosts: []string{"vendor.invalid"}}))
	w.signIn(anEditor)
	require.True(t, proxy.Carried(w.provider.URL))

	require.Error(t, proxy.Stop(os.Kill))
	w.Clock.Advance(time.Hour)
	_, err := w.Proxy.BeginSSO(t.Context(), w.request)
	require.ErrorContains(t, err, "the proxy "+proxy.Addr)
}

func TestAListOfHostsHoldsForNewPluginsAndStoredOnes(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	w.Config.Outbound = &plugins.Outbound{PluginHosts: []string{strings.TrimPrefix(w.URL(w.Jamf.Vendor), "http://")}}
	w.Start()

	w.Run(w.Request("jamf", w.Jamf.Vendor, "password"))
	untried := w.Request("second", w.Okta.Vendor, "token")
	untried.Options.NoCheck = true
	_, err := w.Proxy.CreatePlugin(t.Context(), untried)
	require.ErrorContains(t, err, "org_url is not among the hosts")
	w.WaitForStatus(time.Minute, "okta", types.StatusError, "")
	require.Contains(t, w.Plugin("okta").Status.Message, "--plugin-hosts")
	require.Equal(t, []string{"okta-1"}, w.Credentials("okta"))
}
