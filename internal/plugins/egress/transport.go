package egress

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Transport holds the connections of all plugins.
type Transport struct {
	guard guard
	// allowed is empty if every host is.
	allowed hostList
	// ignoredVariable is [IgnoredProxyVariable], unless there is a proxy.
	ignoredVariable string
	http            *http.Transport
}

// New returns a transport under the given policy. outbound may be nil.
func New(network plugins.Network, outbound *plugins.Outbound) (*Transport, error) {
	g := guard{network: network, resolve: net.DefaultResolver.LookupNetIP, dial: new(net.Dialer).DialContext}
	if outbound == nil {
		outbound = &plugins.Outbound{}
	}
	return newTransport(g, *outbound)
}

// Loopback returns the transport of a test.
func Loopback() *Transport {
	t, _ := New(plugins.NetworkLoopbackOnly, nil) // Only an outbound can be invalid.
	return t
}

func newTransport(g guard, outbound plugins.Outbound) (*Transport, error) {
	allowed, err := parseHosts(outbound.PluginHosts)
	if err != nil {
		return nil, trace.BadParameter("Outbound.PluginHosts: %v", err)
	}
	direct, err := parseHosts(outbound.Direct)
	if err != nil {
		return nil, trace.BadParameter("Outbound.Direct: %v", err)
	}
	tlsConfig := &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: systemRootsWith(outbound.ExtraCAs)}

	t := &Transport{guard: g, allowed: allowed}
	if outbound.Proxy == nil {
		t.ignoredVariable = IgnoredProxyVariable()
	} else if err := CheckProxy(outbound.Proxy); err != nil {
		return nil, trace.BadParameter("Outbound.Proxy %v", err)
	} else {
		t.guard.proxy = newProxy(outbound.Proxy, direct, tlsConfig)
	}
	t.http = &http.Transport{
		DialContext:            t.guard.dialContext,
		TLSClientConfig:        tlsConfig,
		TLSHandshakeTimeout:    10 * time.Second,
		ForceAttemptHTTP2:      true,
		MaxIdleConns:           256,
		IdleConnTimeout:        time.Minute,
		MaxResponseHeaderBytes: 256 << 10,
	}
	return t, nil
}

// systemRootsWith is nil for the system's alone, which are then read only when needed.
func systemRootsWith(extra []*x509.Certificate) *x509.CertPool {
	if len(extra) == 0 {
		return nil
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	for _, certificate := range extra {
		roots.AddCert(certificate)
	}
	return roots
}

// Close ends the idle connections.
func (t *Transport) Close() { t.http.CloseIdleConnections() }

// Refusal says why no connection to u can be allowed, as far as that shows
// without a look-up. It is empty if one may be.
func (t *Transport) Refusal(u *url.URL) string {
	host, port := u.Hostname(), portOf(u)
	if why := t.guard.refusalAsWritten(host, port, u.Scheme != "https"); why != "" {
		return why
	}
	if len(t.allowed) > 0 && !t.allowed.has(host, port) {
		return "is not among the hosts that the server's --plugin-hosts admits"
	}
	return ""
}
