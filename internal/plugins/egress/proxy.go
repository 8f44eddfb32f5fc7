package egress

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/hostname"
)

const (
	// tunnelTimeout is under that of a check, so that the proxy is named and not the vendor.
	tunnelTimeout       = 6 * time.Second
	maxTunnelReplyBytes = 64 << 10
)

// proxy opens tunnels with CONNECT. http.Transport can do that too, but would send plain
// HTTP without one, and the proxy's own 401 would then read as a vendor rejecting a credential.
type proxy struct {
	addr string
	user *url.Userinfo
	// tls is nil for an http:// proxy.
	tls    *tls.Config
	direct hostList
}

// CheckProxy fails for an address that is no proxy's. The error does not repeat it.
func CheckProxy(address *url.URL) error {
	switch {
	case address.Scheme != "http" && address.Scheme != "https":
		return trace.BadParameter("must start with http:// or https://; SOCKS is not supported")
	case address.Hostname() == "":
		return trace.BadParameter("must be like http://proxy.example.com:3128")
	case !isPort(portOf(address)):
		return trace.BadParameter("has a port that is not between 1 and 65535")
	case strings.Trim(address.Path, "/") != "" || address.RawQuery != "" || address.Fragment != "":
		return trace.BadParameter("must be the proxy's own address, with no path; a PAC file is not supported")
	}
	return nil
}

func newProxy(address *url.URL, direct hostList, base *tls.Config) *proxy {
	p := &proxy{addr: net.JoinHostPort(address.Hostname(), portOf(address)), user: address.User, direct: direct}
	if address.Scheme == "https" {
		p.tls = base.Clone()
		p.tls.ServerName = address.Hostname()
	}
	return p
}

func portOf(u *url.URL) string {
	if u.Scheme == "http" {
		return cmp.Or(u.Port(), "80")
	}
	return cmp.Or(u.Port(), "443")
}

// IgnoredProxyVariable names the variable of the environment that asks for a proxy, if one does.
func IgnoredProxyVariable() string {
	for _, name := range []string{"HTTPS_PROXY", "https_proxy"} {
		if os.Getenv(name) != "" {
			return name
		}
	}
	return ""
}

// carries reports whether a connection goes through the proxy, which may be nil.
func (p *proxy) carries(host, port string) bool {
	if p == nil || p.direct.has(host, port) {
		return false
	}
	// To a proxy on another machine, loopback would mean its own.
	addr, isLiteral := literal(host)
	return !isLiteral || !addr.Unmap().IsLoopback() || p.isOnLoopback()
}

func (p *proxy) isOnLoopback() bool {
	host, _, _ := net.SplitHostPort(p.addr)
	return hostname.IsLoopback(host)
}

// localNames lead to the machine that resolves them, or to its cloud's metadata service.
var localNames = []string{
	"localhost.localdomain", "ip6-localhost", "ip6-loopback",
	"metadata", "metadata.google.internal", "metadata.goog", "instance-data", "instance-data.ec2.internal",
}

// nameRefusal is what can be said against a name without resolving it.
func nameRefusal(host string) string {
	switch name := canonicalName(host); {
	case endsInNumber(name):
		return "is an IP address in an unusual spelling"
	case slices.Contains(localNames, name) || strings.HasSuffix(name, ".localhost"):
		return "is a name of the proxy's own machine, or of a metadata service"
	}
	return ""
}

// tunnel returns a connection to target, which is host:port.
func (p *proxy) tunnel(ctx context.Context, dial dialFunc, target string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, tunnelTimeout)
	defer cancel()
	conn, err := p.connect(ctx, dial)
	if err != nil {
		why, _ := cause(err)
		return nil, p.failure(target, "cannot be used, as "+why,
			"Check that the proxy runs, and the scheme, host and port in --outbound-proxy. Most proxies take http://.")
	}
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	status, err := p.ask(conn, target)
	switch inTime := stop(); {
	case !inTime:
		return nil, p.failure(target, "did not connect in time", "See the proxy's log, and check the address.")
	case err != nil:
		err = p.failure(target, "gave no answer in HTTP", "Check the scheme and the port in --outbound-proxy.")
	case status/100 != 2:
		err = p.refusal(target, status)
	default:
		return conn, nil
	}
	_ = conn.Close()
	return nil, err
}

func (p *proxy) connect(ctx context.Context, dial dialFunc) (net.Conn, error) {
	conn, err := dial(ctx, "tcp", p.addr)
	if err != nil || p.tls == nil {
		return conn, err
	}
	secured := tls.Client(conn, p.tls)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return secured, nil
}

// ask sends CONNECT. Reading ahead loses nothing, as in TLS and in HTTP the client speaks first.
func (p *proxy) ask(conn net.Conn, target string) (status int, _ error) {
	req := &http.Request{
		Method: http.MethodConnect,
		URL:    &url.URL{Opaque: target},
		Host:   target,
		Header: http.Header{"User-Agent": {userAgent}},
	}
	if p.user != nil {
		password, _ := p.user.Password()
		pair := p.user.Username() + ":" + password
		req.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(pair)))
	}
	if err := req.Write(conn); err != nil {
		return 0, err
	}
	//nolint:bodyclose // What follows the header is the tunnel, which closing would read to its end.
	reply, err := http.ReadResponse(bufio.NewReader(io.LimitReader(conn, maxTunnelReplyBytes)), req)
	if err != nil {
		return 0, err
	}
	return reply.StatusCode, nil
}

func (p *proxy) refusal(target string, status int) error {
	what, next := "could not connect to it", "See the proxy's log, and check the address."
	wantsPassword := status == http.StatusProxyAuthRequired || status == http.StatusUnauthorized
	switch {
	case wantsPassword && p.user == nil:
		what = "wants a user and a password"
		next = "Put the user in --outbound-proxy, and give --outbound-proxy-password-file."
	case wantsPassword:
		what = "rejected the server's user or password"
		next = "Check --outbound-proxy-password-file. Only Basic authentication is supported."
	case status == http.StatusForbidden:
		what = "does not allow that host or port"
		next = "Allow it at the proxy, or list it in --outbound-direct."
	case status < http.StatusInternalServerError:
		what = "refused to open a tunnel"
		next = "Check that --outbound-proxy names a proxy, and that it allows CONNECT."
	}
	return p.failure(target, fmt.Sprintf("%s (%d)", what, status), next)
}

// failure has no status, which would be taken for the vendor's.
func (p *proxy) failure(target, what, next string) error {
	return &types.VendorError{
		Reason:  types.VendorUnreachable,
		Message: fmt.Sprintf("%s is unreachable: the proxy %s %s.", strings.TrimSuffix(target, ":443"), p.addr, what),
		Hint:    next,
	}
}
