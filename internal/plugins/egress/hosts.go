package egress

import (
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/gravitational/trace"
	"golang.org/x/net/idna"

	"github.com/plugsafe/plugsafe/internal/util/text"
)

// hostList is a list of hosts as [plugins.Outbound] describes it.
type hostList []hostPattern

// hostPattern has one of name, suffix and addrs.
type hostPattern struct {
	name   string
	suffix string
	addrs  netip.Prefix
	// port is empty for any.
	port string
}

var dnsName = regexp.MustCompile(`^[a-z0-9_-]+(\.[a-z0-9_-]+)*$`)

// CheckHosts fails for the first entry that is no host.
func CheckHosts(entries []string) error {
	_, err := parseHosts(entries)
	return trace.Wrap(err)
}

func parseHosts(entries []string) (hostList, error) {
	var list hostList
	for _, entry := range entries {
		pattern, ok := parseHost(text.Trim(entry))
		if !ok {
			return nil, trace.BadParameter(
				"%q is not a host like acme.okta.com, *.okta.com, jira.example.com:8443 or 10.0.0.0/8", entry)
		}
		list = append(list, pattern)
	}
	return list, nil
}

func parseHost(entry string) (pattern hostPattern, ok bool) {
	if addrs, err := netip.ParsePrefix(entry); err == nil {
		return hostPattern{addrs: addrs.Masked()}, true
	}
	if host, port, err := net.SplitHostPort(entry); err == nil {
		if !isPort(port) {
			return pattern, false
		}
		entry = host
		pattern.port = strings.TrimLeft(port, "0")
	}
	if addr, err := netip.ParseAddr(strings.Trim(entry, "[]")); err == nil {
		pattern.addrs = netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen())
		return pattern, true
	}
	// The second spelling is that of NO_PROXY.
	for _, wildcard := range []string{"*.", "."} {
		if parent, found := strings.CutPrefix(entry, wildcard); found {
			pattern.suffix = "." + canonicalName(parent)
			return pattern, dnsName.MatchString(pattern.suffix[1:])
		}
	}
	pattern.name = canonicalName(entry)
	return pattern, dnsName.MatchString(pattern.name) && !endsInNumber(pattern.name)
}

func isPort(port string) bool {
	number, err := strconv.ParseUint(port, 10, 16)
	return err == nil && number > 0
}

// canonicalName is the one spelling of a name that goes to a resolver.
func canonicalName(host string) string {
	if ascii, err := idna.Lookup.ToASCII(host); err == nil {
		host = ascii
	}
	return strings.TrimSuffix(strings.ToLower(host), ".")
}

var numberLabel = regexp.MustCompile(`(^|\.)([0-9]+|0x[0-9a-f]*)$`)

// endsInNumber holds for no real name. Resolvers read the likes of 127.1 and 0x7f000001 as addresses.
func endsInNumber(name string) bool { return numberLabel.MatchString(name) }

func (l hostList) has(host, port string) bool {
	return slices.ContainsFunc(l, func(pattern hostPattern) bool { return pattern.matches(host, port) })
}

func (p hostPattern) matches(host, port string) bool {
	if p.port != "" && p.port != port {
		return false
	}
	if addr, err := netip.ParseAddr(host); err == nil {
		return p.addrs.Contains(addr.Unmap().WithZone(""))
	}
	name := canonicalName(host)
	return name == p.name || (p.suffix != "" && strings.HasSuffix(name, p.suffix))
}
