package web_test

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/tinyproxy"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/web"
)

func TestAssistLeavesByTheProxyAndKeepsToTheListOfHosts(t *testing.T) {
	proxy := tinyproxy.Start(t)
	s := newSite(t)
	session := s.enrol(types.UserAuditor)
	s.Run(s.Request(types.AssistName, s.OpenAI, "sk-"+canary))
	ask := func(outbound plugins.Outbound) string {
		s.server = s.startProxy(web.Config{Outbound: &outbound})
		return s.visitor(session).post("/assist", "/assist", url.Values{"question": {"Well?"}}).body
	}

	require.Contains(t, ask(plugins.Outbound{PluginHosts: []string{"vendor.invalid"}}), "is not among the hosts")
	require.Contains(t, ask(plugins.Outbound{Proxy: proxy.URL()}), "You asked: Well?")
	require.True(t, proxy.Carried(s.URL(s.OpenAI)))
	stranger := &url.URL{Scheme: "http", Host: proxy.Addr}
	require.Contains(t, ask(plugins.Outbound{Proxy: stranger}), "the proxy "+proxy.Addr+" wants a user")
}
