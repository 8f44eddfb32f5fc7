package egress

import (
	"bufio"
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/lib/plugins"
)

// route says how far a request gets with a dialer that never connects: "direct",
// the target that the proxy is asked for, or "" if it is refused.
func route(t *testing.T, network plugins.Network, outbound plugins.Outbound, address string) string {
	taken := make(chan string, 1)
	transport, err := newTransport(guard{
		network: network,
		resolve: func(context.Context, string, string) ([]netip.Addr, error) {
			return []netip.Addr{netip.MustParseAddr("203.0.113.7")}, nil
		},
		dial: func(_ context.Context, _, addr string) (net.Conn, error) {
			if addr != "proxy.invalid:3128" {
				taken <- "direct"
				return nil, errors.New("this dialer never connects")
			}
			near, far := net.Pipe()
			go func() {
				defer far.Close()
				if req, err := http.ReadRequest(bufio.NewReader(far)); err == nil {
					taken <- req.Host
				}
			}()
			return near, nil
		},
	}, outbound)
	require.NoError(t, err)
	u, err := url.Parse(address)
	require.NoError(t, err)
	require.Error(t, request(t, transport.Client([]string{Origin(u)}), http.MethodGet, address))
	select {
	case way := <-taken:
		return way
	default:
		return ""
	}
}

var remoteProxy = &url.URL{Scheme: "http", Host: "proxy.invalid:3128"}

func TestTheProxyIsNotAskedForWhatCanBeSeenToBeOutOfBounds(t *testing.T) {
	outbound := plugins.Outbound{Proxy: remoteProxy, Direct: []string{"*.corp.invalid", "10.0.0.0/8"}}
	for host, want := range map[string]string{
		"vendor.invalid":      "vendor.invalid:443",
		"vendor.invalid:8443": "vendor.invalid:8443",
		"203.0.113.7":         "203.0.113.7:443",
		"jira.corp.invalid":   "direct",
		"10.1.2.3":            "direct",
	} {
		require.Equal(t, want, route(t, plugins.NetworkDefault, outbound, "https://"+host))
		require.Empty(t, route(t, plugins.NetworkLoopbackOnly, outbound, "https://"+host))
	}
	for _, host := range []string{
		"169.254.169.254", "[fd00:ec2::254]", "127.0.0.1", "[::ffff:127.0.0.1]", "169.254.169.254.",
		"2852039166", "0xa9fea9fe", "0251.0376.0251.0376", "127.1", "１２７.０.０.１",
		"LOCALHOST", "localhost.", "app.localhost", "metadata.google.internal.",
	} {
		require.Empty(t, route(t, plugins.NetworkDefault, outbound, "https://"+host), host)
	}
	require.Empty(t, route(t, plugins.NetworkDefault, outbound, "http://vendor.invalid"))
	require.Equal(t, "direct", route(t, plugins.NetworkAllowLoopback, outbound, "http://127.0.0.1:9"),
		"the proxy's loopback is not ours")
}

func TestPluginsReachTheListedHostsAlone(t *testing.T) {
	hosts := []string{
		" Acme.Okta.com. ", "*.atlassian.net", ".bücher.invalid", "jamf.invalid:8443", "10.0.0.0/8", "::1",
	}
	for host, isListed := range map[string]bool{
		"acme.okta.com": true, "ACME.okta.com.:444": true, "a.b.atlassian.net": true, "x.xn--bcher-kva.invalid": true,
		"jamf.invalid:8443": true, "10.9.9.9": true, "[::ffff:10.9.9.9]": true, "[::1]": true,

		"okta.com": false, "x.acme.okta.com": false, "acme.okta.com.evil.invalid": false, "atlassian.net": false,
		"evilatlassian.net": false, "jamf.invalid": false, "11.0.0.1": false, "10.0.0.1.evil.invalid": false,
	} {
		for _, proxy := range []*url.URL{nil, remoteProxy} {
			outbound := plugins.Outbound{PluginHosts: hosts, Proxy: proxy}
			require.Equal(t, isListed, route(t, plugins.NetworkAllowLoopback, outbound, "https://"+host) != "", host)
		}
	}
	for _, entry := range []string{"", "*", "*.", "https://okta.com", "okta.com/", "a*.com", "a b", "a:b", "10.0"} {
		require.Error(t, CheckHosts([]string{entry}), entry)
	}
}
