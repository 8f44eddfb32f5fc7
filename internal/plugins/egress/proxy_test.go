package egress_test

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/egress"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/tinyproxy"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// get returns nil for a reply of any kind.
func get(t *testing.T, outbound plugins.Outbound, address string) *types.VendorError {
	t.Helper()
	transport, err := egress.New(plugins.NetworkLoopbackOnly, &outbound)
	require.NoError(t, err)
	defer transport.Close()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, address, nil)
	require.NoError(t, err)
	reply, err := transport.Client([]string{egress.Origin(req.URL)}).Do(req)
	if err == nil {
		require.NoError(t, reply.Body.Close())
		return nil
	}
	failure, ok := errors.AsType[*types.VendorError](err)
	require.True(t, ok, "%v", err)
	return failure
}

// vendor must never see the proxy's password.
func vendor(t *testing.T) *httptest.Server {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Proxy-Authorization") != "" {
			t.Error("the vendor got the proxy's password")
		}
		if to := r.URL.Query().Get("redirect"); to != "" {
			http.Redirect(w, r, to, http.StatusFound)
		}
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.EnableHTTP2 = true
	t.Cleanup(server.Close)
	return server
}

func TestRequestsGoThroughTheProxyUnlessTheirHostIsDirect(t *testing.T) {
	proxy := tinyproxy.Start(t)
	secure, plain, direct := vendor(t), vendor(t), vendor(t)
	secure.StartTLS()
	plain.Start()
	direct.Start()
	outbound := plugins.Outbound{
		Proxy:    proxy.URL(),
		Direct:   []string{direct.Listener.Addr().String()},
		ExtraCAs: []*x509.Certificate{secure.Certificate()},
	}
	for _, server := range []*httptest.Server{secure, plain, direct} {
		require.Nil(t, get(t, outbound, server.URL))
		require.Equal(t, server != direct, proxy.Carried(server.URL))
	}
	require.Contains(t, get(t, outbound, secure.URL+"?redirect="+plain.URL).Message, "redirected to another host")
}

func TestAFailureNamesTheProxyAndIsNeverTheVendorsVerdict(t *testing.T) {
	proxy, picky, gone := tinyproxy.Start(t), tinyproxy.Start(t, "ConnectPort 443"), tinyproxy.Start(t)
	require.Error(t, gone.Stop(os.Kill))
	plain, untrusted := vendor(t), vendor(t)
	plain.Start()
	untrusted.StartTLS()
	with := func(scheme, host string, user *url.Userinfo) *url.URL {
		return &url.URL{Scheme: scheme, Host: host, User: user}
	}
	notAProxy := httptest.NewServer(http.NotFoundHandler())
	defer notAProxy.Close()

	for _, c := range []struct {
		proxy         *url.URL
		target, words string
	}{
		{with("http", proxy.Addr, nil), plain.URL, "wants a user and a password (407)"},
		{with("http", proxy.Addr, url.UserPassword("plugsafe", "CANARY")), plain.URL, "rejected the server's user"},
		{picky.URL(), plain.URL, "does not allow that host or port (403)"},
		{gone.URL(), plain.URL, "cannot be used, as it refused the connection"},
		{proxy.URL(), "http://" + etcdtest.FreeAddr(), "could not connect to it (500)"},
		{proxy.URL(), untrusted.URL, "unknown CA"},
		{with("http", notAProxy.Listener.Addr().String(), nil), plain.URL, "refused to open a tunnel (404)"},
		{with("https", notAProxy.Listener.Addr().String(), nil), plain.URL, "does not speak TLS"},
		{with("https", untrusted.Listener.Addr().String(), nil), plain.URL, "unknown CA"},
	} {
		failure := get(t, plugins.Outbound{Proxy: c.proxy}, c.target)
		require.NotNil(t, failure, c.words)
		require.Contains(t, failure.Message, c.words)
		require.Contains(t, failure.Message, "the proxy "+c.proxy.Host)
		require.NotContains(t, failure.Message+failure.Hint, "CANARY")
		require.Equal(t, types.VendorUnreachable, failure.Reason)
		require.Zero(t, failure.Status)
	}
}

func TestAnUnreachableVendorTellsOfAnIgnoredVariable(t *testing.T) {
	proxy, nobody := tinyproxy.Start(t), "http://"+etcdtest.FreeAddr()
	t.Setenv("https_proxy", "")
	t.Setenv("HTTPS_PROXY", "")
	require.NotContains(t, get(t, plugins.Outbound{}, nobody).Hint, "HTTPS_PROXY")

	t.Setenv("HTTPS_PROXY", proxy.URL().String())
	hint := get(t, plugins.Outbound{}, nobody).Hint
	require.Contains(t, hint, "ignores HTTPS_PROXY; to use a proxy, start it with --outbound-proxy")
	require.NotContains(t, hint, tinyproxy.Password)
	require.False(t, proxy.Carried(nobody))
	require.NotContains(t, get(t, plugins.Outbound{Proxy: proxy.URL()}, nobody).Hint, "HTTPS_PROXY")
}

func TestAProxyCanBeReachedOverTLS(t *testing.T) {
	proxy, target := tinyproxy.Start(t), vendor(t)
	target.StartTLS()
	// tinyproxy has no TLS of its own, so it gets a terminator.
	terminator, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: target.TLS.Certificates})
	require.NoError(t, err)
	defer terminator.Close()
	go func() {
		near, err := terminator.Accept()
		if err != nil {
			return
		}
		defer near.Close()
		far, err := new(net.Dialer).DialContext(t.Context(), "tcp", proxy.Addr)
		if err != nil {
			return
		}
		defer far.Close()
		go func() { _, _ = io.Copy(near, far) }()
		_, _ = io.Copy(far, near)
	}()

	address := &url.URL{Scheme: "https", Host: terminator.Addr().String(), User: proxy.URL().User}
	outbound := plugins.Outbound{Proxy: address, ExtraCAs: []*x509.Certificate{target.Certificate()}}
	require.Nil(t, get(t, outbound, target.URL))
	require.True(t, proxy.Carried(target.URL))
}
