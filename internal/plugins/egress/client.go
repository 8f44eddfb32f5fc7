package egress

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	requestTimeout = time.Minute
	maxRedirects   = 5
)

// Transport holds the connections of all plugins.
type Transport struct {
	network plugins.Network
	http    *http.Transport
}

// New returns a transport under the given policy.
func New(network plugins.Network) *Transport {
	return newTransport(guard{
		network: network,
		resolve: net.DefaultResolver.LookupNetIP,
		dial:    new(net.Dialer).DialContext,
	})
}

func newTransport(g guard) *Transport {
	return &Transport{network: g.network, http: &http.Transport{
		DialContext:            g.dialContext,
		TLSClientConfig:        &tls.Config{MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout:    10 * time.Second,
		ForceAttemptHTTP2:      true,
		MaxIdleConns:           256,
		IdleConnTimeout:        time.Minute,
		MaxResponseHeaderBytes: 256 << 10,
	}}
}

// Close ends the idle connections.
func (t *Transport) Close() { t.http.CloseIdleConnections() }

// Origins returns the scheme and host of each of a plugin's destination settings.
func Origins(description *types.PluginType, settings map[string]string) []string {
	var origins []string
	for _, setting := range description.Settings {
		if u, err := url.Parse(settings[setting.Name]); setting.Destination && err == nil && u.Host != "" {
			origins = append(origins, Origin(u))
		}
	}
	return origins
}

// Origin returns the scheme and host of u, in one spelling.
func Origin(u *url.URL) string {
	host := strings.ToLower(u.Host)
	if u.Scheme == "https" {
		host = strings.TrimSuffix(host, ":443")
	}
	return u.Scheme + "://" + host
}

// Client returns a client that reaches origins alone.
func (t *Transport) Client(origins []string) *http.Client {
	return &http.Client{Transport: &confined{transport: t, origins: origins}, CheckRedirect: checkRedirect}
}

func checkRedirect(req *http.Request, via []*http.Request) error {
	switch from := via[0]; {
	case Origin(req.URL) != Origin(from.URL):
		return refused(from.URL.Host, "redirected to another host, where the credential must not go")
	case req.Method != from.Method:
		// Following would drop the body, and a delivery would seem to have succeeded.
		return refused(from.URL.Host, "redirected the request instead of accepting it")
	case len(via) > maxRedirects:
		return refused(from.URL.Host, "redirected too many times")
	}
	return nil
}

type confined struct {
	transport *Transport
	origins   []string
}

// RoundTrip reads the whole reply, so that one timeout covers it.
func (c *confined) RoundTrip(req *http.Request) (*http.Response, error) {
	if err := c.admit(req.URL); err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, err
	}
	ctx, cancel := context.WithTimeout(req.Context(), requestTimeout)
	defer cancel()
	out := req.Clone(ctx)
	if out.UserAgent() == "" {
		out.Header.Set("User-Agent", "Plugsafe")
	}
	reply, err := c.transport.http.RoundTrip(out)
	if err != nil {
		return nil, explain(req, err)
	}
	defer reply.Body.Close()
	body, err := readWithinLimits(req, reply)
	if err != nil {
		return nil, err
	}
	reply.Body = bufferedBody{bytes.NewBuffer(body)}
	return reply, nil
}

func (c *confined) admit(u *url.URL) error {
	if !slices.Contains(c.origins, Origin(u)) {
		// The address may come from a reply, so it is not named.
		return refused("A link", "leads to a host that is not the plugin's destination")
	}
	if why := c.transport.Refusal(u); why != "" {
		return refused(u.Host, why)
	}
	return nil
}

func explain(req *http.Request, err error) error {
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		return failure
	}
	if errors.Is(req.Context().Err(), context.Canceled) {
		return context.Canceled
	}
	why := "the connection failed"
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		why = "it did not answer in time"
	} else if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		why = "its TLS certificate is not valid or not trusted"
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		why = "it refused the connection"
	}
	return unreachable(req.URL.Host, why)
}
