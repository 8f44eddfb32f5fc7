package egress

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/lib/plugins"
)

func request(t *testing.T, client *http.Client, method, url string) error {
	req, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	require.NoError(t, err)
	reply, err := client.Do(req)
	if err == nil {
		require.NoError(t, reply.Body.Close())
	}
	return err
}

// dials reports whether a request gets as far as a dialer that never connects,
// when every name resolves to the given addresses.
func dials(t *testing.T, network plugins.Network, url string, resolved ...string) bool {
	var dialled atomic.Bool
	transport, err := newTransport(guard{
		network: network,
		resolve: func(context.Context, string, string) (addrs []netip.Addr, _ error) {
			for _, addr := range resolved {
				addrs = append(addrs, netip.MustParseAddr(addr))
			}
			return addrs, nil
		},
		dial: func(context.Context, string, string) (net.Conn, error) {
			dialled.Store(true)
			return nil, errors.New("this dialer never connects")
		},
	}, plugins.Outbound{})
	require.NoError(t, err)
	require.Error(t, request(t, transport.Client([]string{url}), http.MethodGet, url))
	return dialled.Load()
}

func TestTargetsAreJudgedOnTheResolvedAddress(t *testing.T) {
	const name, public = "https://vendor.invalid", "203.0.113.7"
	special := []string{
		"169.254.169.254", "fe80::1", "0.0.0.0", "::", "224.0.0.1", "fd00:ec2::254",
		"::ffff:169.254.1.1", "64:ff9b::a9fe:a9fe",
	}
	for _, addr := range special {
		require.False(t, dials(t, plugins.NetworkAllowLoopback, name, addr), addr)
		require.False(t, dials(t, plugins.NetworkAllowLoopback, name, public, addr), addr)
	}
	for _, addr := range []string{"127.0.0.1", "127.9.9.9", "::1", "::ffff:127.0.0.1"} {
		require.False(t, dials(t, plugins.NetworkDefault, name, addr), addr)
		require.True(t, dials(t, plugins.NetworkAllowLoopback, name, addr), addr)
	}
	require.True(t, dials(t, plugins.NetworkDefault, name, public))
	require.True(t, dials(t, plugins.NetworkDefault, name, "10.1.2.3"), "a self-hosted vendor is on a private address")
	require.False(t, dials(t, plugins.NetworkLoopbackOnly, name, public))
	require.False(t, dials(t, plugins.NetworkDefault, "https://localhost"))
}

func TestPlainHTTPIsForLoopbackAlone(t *testing.T) {
	require.True(t, dials(t, plugins.NetworkAllowLoopback, "http://127.0.0.1:9"))
	require.False(t, dials(t, plugins.NetworkDefault, "http://127.0.0.1:9"))
	require.False(t, dials(t, plugins.NetworkAllowLoopback, "http://203.0.113.7"))
	require.False(t, dials(t, plugins.NetworkAllowLoopback, "http://vendor.invalid", "203.0.113.7"))
}

func TestClientStaysAtItsDestinationAndBoundsReplies(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		t.Error("the other host was called")
	}))
	defer other.Close()
	mux := http.NewServeMux()
	mux.Handle("/away", http.RedirectHandler(other.URL, http.StatusTemporaryRedirect))
	mux.Handle("/moved", http.RedirectHandler("/here", http.StatusFound))
	mux.HandleFunc("/here", func(http.ResponseWriter, *http.Request) {})
	mux.HandleFunc("/huge", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, strings.Repeat("x", maxBodyBytes+1))
	})
	own := httptest.NewServer(mux)
	defer own.Close()
	untrusted := httptest.NewTLSServer(mux)
	defer untrusted.Close()
	transport := Loopback()
	defer transport.Close()

	client := transport.Client([]string{own.URL, untrusted.URL})
	require.NoError(t, request(t, client, http.MethodGet, own.URL+"/moved"))
	require.ErrorContains(t, request(t, client, http.MethodPost, own.URL+"/moved"), "redirected the request instead")
	require.ErrorContains(t, request(t, client, http.MethodGet, other.URL), "not the plugin's destination")
	require.ErrorContains(t, request(t, client, http.MethodGet, own.URL+"/huge"), "limit of 32 MiB")
	require.ErrorContains(t, request(t, client, http.MethodGet, untrusted.URL), "TLS certificate")
	clientOfBoth := transport.Client([]string{own.URL, other.URL})
	require.ErrorContains(t, request(t, clientOfBoth, http.MethodGet, own.URL+"/away"),
		"redirected to another host")
}
