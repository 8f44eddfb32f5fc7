package daemon

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/util/hostname"
	"github.com/plugsafe/plugsafe/lib/web"
)

// Web says how the proxy faces browsers.
type Web struct {
	Addr string
	// URL is the address that people use. It can be left out on loopback, and
	// with a certificate for one name.
	URL                 string
	CertFile, KeyFile   string
	BehindTLSTerminator bool
	// AuthAddrs are where people's machines reach the auth servers. They can be left out too.
	AuthAddrs []string
}

func (w Web) check() error {
	host, _, err := net.SplitHostPort(w.Addr)
	switch loopback := hostname.IsLoopback(host); {
	case err != nil:
		return trace.BadParameter("--web-addr must be host:port")
	case (w.CertFile == "") != (w.KeyFile == ""):
		return trace.BadParameter("--web-cert-file and --web-key-file go together")
	case w.BehindTLSTerminator && !strings.HasPrefix(w.URL, "https://"):
		return trace.BadParameter("--web-behind-tls-terminator needs the terminator's https:// address in --web-url")
	case !loopback && w.CertFile == "" && !w.BehindTLSTerminator:
		return hint.Add(trace.BadParameter("%s is not a loopback address, so the web pages need TLS", w.Addr),
			"Give --web-cert-file and --web-key-file, or --web-behind-tls-terminator with --web-url.")
	}
	for _, addr := range w.AuthAddrs {
		if host, port, _ := net.SplitHostPort(addr); host == "" || port == "" || strings.Contains(addr, "/") {
			return trace.BadParameter("--public-auth-addr must be host:port")
		}
	}
	return nil
}

func (p *process) startProxy(ctx context.Context) error {
	auth, err := p.dialAuth(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	listener, err := p.listen(ctx, p.Web.Addr, "--web-addr")
	if err != nil {
		return trace.Wrap(err)
	}
	public := url.URL{Scheme: "http", Host: dialable(listener)}
	if host, port, _ := net.SplitHostPort(public.Host); p.needsHostName() && hostname.IsLoopback(host) {
		public.Host = net.JoinHostPort("localhost", port)
	}
	var tlsConfig *tls.Config
	if p.Web.CertFile != "" {
		certificate, err := p.webCertificate(ctx)
		if err != nil {
			return trace.Wrap(err)
		}
		tlsConfig = &tls.Config{
			MinVersion: tls.VersionTLS12,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
				return certificate.Load(), nil
			},
		}
		public, err = certifiedURL(certificate.Load(), public.Host)
		if err != nil && p.Web.URL == "" {
			return trace.Wrap(err)
		}
	}
	p.addresses.WebURL = cmp.Or(strings.TrimSuffix(p.Web.URL, "/"), public.String())
	webHost := hostOf(p.addresses.WebURL)
	if p.needsHostName() && hostname.IsAddress(webHost) {
		return hint.Add(trace.BadParameter("passkeys need a host name, and the web pages are at %s", webHost),
			"Give --web-url with a name, which on this machine can be localhost.")
	}
	handler, err := web.NewHandler(web.Config{
		Client:            auth,
		PublicURL:         p.addresses.WebURL,
		PublicAuthAddr:    p.publicAuthAddr(webHost),
		TrustForwardedFor: p.Web.BehindTLSTerminator,
		Network:           p.Network,
		Outbound:          p.Outbound,
		Clock:             p.Clock,
		Log:               p.Log,
	})
	if err != nil {
		return hint.Add(err, "Check --web-url.")
	}
	p.serveHTTP(listener, handler, tlsConfig)
	return nil
}

// needsHostName holds if nobody could sign in at an IP address.
func (p *process) needsHostName() bool { return p.Auth && p.SignIn.RequirePasskeys }

// hostOf is empty for an address that does not parse.
func hostOf(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return ""
	}
	return u.Hostname()
}

// publicAuthAddr takes it that a server which listens everywhere is reached under the name of its pages.
func (p *process) publicAuthAddr(webHost string) string {
	if len(p.Web.AuthAddrs) > 0 {
		return strings.Join(p.Web.AuthAddrs, ",")
	}
	if _, port, _ := net.SplitHostPort(p.addresses.AuthAddr); p.authOnAllAddrs {
		return net.JoinHostPort(webHost, port)
	}
	return strings.Join(p.AuthAddrs, ",")
}

// certifiedURL is the listener's address if the certificate covers it, or else its first name.
func certifiedURL(certificate *tls.Certificate, listening string) (url.URL, error) {
	host, port, _ := net.SplitHostPort(listening)
	if certificate.Leaf.VerifyHostname(host) != nil {
		names := certificate.Leaf.DNSNames
		if len(names) == 0 || strings.HasPrefix(names[0], "*") {
			return url.URL{}, trace.BadParameter(
				"the certificate does not say which address people use; give it with --web-url")
		}
		host = names[0]
	}
	return url.URL{Scheme: "https", Host: strings.TrimSuffix(net.JoinHostPort(host, port), ":443")}, nil
}

// webCertificate reads the files now and each minute, so that a renewal needs no restart.
func (p *process) webCertificate(ctx context.Context) (*atomic.Pointer[tls.Certificate], error) {
	var current atomic.Pointer[tls.Certificate]
	load := func(context.Context) error {
		certificate, err := tls.LoadX509KeyPair(p.Web.CertFile, p.Web.KeyFile)
		if err == nil {
			current.Store(&certificate)
		}
		return hint.Add(err, "Check --web-cert-file and --web-key-file.")
	}
	p.every(ctx, time.Minute, "read the web certificate", load)
	return &current, load(ctx)
}
