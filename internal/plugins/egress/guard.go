// Package egress is the only way from a plugin to the network.
//
// Its errors are [*types.VendorError]s in our own words, as those of net/http
// can quote what the peer sent. It ignores HTTPS_PROXY and its kin. Through a
// proxy it cannot see which address a name resolves to, so using one takes a setting.
package egress

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/plugsafe/plugsafe/lib/plugins"
)

const dialTimeout = 5 * time.Second

// forbidden are the ranges, beyond those that netip can name, that lead to the
// machine itself or to a cloud's metadata service.
var forbidden = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),
	netip.MustParsePrefix("100.100.100.200/32"),
	netip.MustParsePrefix("168.63.129.16/32"),
	netip.MustParsePrefix("fd00:ec2::/32"),
	netip.MustParsePrefix("::/96"),
	netip.MustParsePrefix("64:ff9b::7f00:0/104"),
	netip.MustParsePrefix("64:ff9b::a9fe:0/112"),
}

// guard connects only to addresses that the network policy admits.
type guard struct {
	network plugins.Network
	resolve func(ctx context.Context, network, host string) ([]netip.Addr, error)
	dial    dialFunc
	// proxy is nil if there is none.
	proxy *proxy
}

type dialFunc func(ctx context.Context, network, address string) (net.Conn, error)

const notLoopback = "is not a loopback address, and this server reaches no others"

// refusal says why addr is out of bounds, or is empty.
func refusal(network plugins.Network, addr netip.Addr, plainHTTP bool) string {
	addr = addr.Unmap().WithZone("")
	switch {
	case addr.IsLoopback() && network == plugins.NetworkDefault:
		return "is a loopback address, which the server admits only with --allow-loopback-plugins"
	case addr.IsLoopback():
		return ""
	case !addr.IsGlobalUnicast() || isForbidden(addr):
		return "is a link-local, metadata or otherwise special address"
	case plainHTTP:
		return "must be reached with https://"
	case network == plugins.NetworkLoopbackOnly:
		return notLoopback
	}
	return ""
}

func isForbidden(addr netip.Addr) bool {
	return slices.ContainsFunc(forbidden, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// literal returns the address of a host that needs no look-up.
func literal(host string) (netip.Addr, bool) {
	if canonicalName(host) == "localhost" {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1}), true
	}
	addr, err := netip.ParseAddr(host)
	return addr, err == nil
}

// refusalAsWritten says what is wrong with a host, as far as that shows without a look-up.
func (g guard) refusalAsWritten(host, port string, plainHTTP bool) string {
	if addr, ok := literal(host); ok {
		return refusal(g.network, addr, plainHTTP)
	}
	if plainHTTP {
		return "must be reached with https://"
	}
	if g.proxy.carries(host, port) {
		return nameRefusal(host)
	}
	return ""
}

// dialContext connects to the very address that it has judged, so a name that
// resolves differently the second time gains nothing.
func (g guard) dialContext(ctx context.Context, network, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	if g.proxy.carries(host, port) {
		return g.dialThroughProxy(ctx, host, port)
	}
	addrs, err := g.addresses(ctx, host)
	if err != nil {
		return nil, err
	}
	for _, addr := range addrs {
		if why := refusal(g.network, addr, false); why != "" {
			return nil, refused(host, why)
		}
	}
	for _, addr := range addrs {
		attempt, cancel := context.WithTimeout(ctx, dialTimeout)
		var conn net.Conn
		conn, err = g.dial(attempt, network, net.JoinHostPort(addr.Unmap().String(), port))
		cancel()
		if err == nil {
			return conn, nil
		}
	}
	return nil, err
}

// dialThroughProxy leaves names to the proxy. It may filter by them, and this
// machine may have no way to resolve them.
func (g guard) dialThroughProxy(ctx context.Context, host, port string) (net.Conn, error) {
	if why := g.refusalAsWritten(host, port, false); why != "" {
		return nil, refused(host, why)
	}
	_, isLiteral := literal(host)
	staysOnLoopback := isLiteral && g.proxy.isOnLoopback()
	if g.network == plugins.NetworkLoopbackOnly && !staysOnLoopback {
		return nil, refused(host, notLoopback)
	}
	return g.proxy.tunnel(ctx, g.dial, net.JoinHostPort(host, port))
}

func (g guard) addresses(ctx context.Context, host string) ([]netip.Addr, error) {
	if addr, ok := literal(host); ok {
		return []netip.Addr{addr}, nil
	}
	if g.network == plugins.NetworkLoopbackOnly {
		return nil, refused(host, notLoopback)
	}
	addrs, err := g.resolve(ctx, "ip", host)
	if err != nil || len(addrs) == 0 {
		return nil, errNoSuchName
	}
	return addrs, nil
}
