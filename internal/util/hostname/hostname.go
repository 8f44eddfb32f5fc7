// Package hostname judges the host in an address as it is written, without a look-up.
package hostname

import (
	"net"
	"net/url"
)

// IsLoopback reports whether host is localhost or a loopback address.
func IsLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

// IsAddress reports whether host is an IP address, and so no name.
func IsAddress(host string) bool { return net.ParseIP(host) != nil }

// IsProtected reports whether u has a host, and is https:// unless that is loopback.
func IsProtected(u *url.URL) bool {
	return u.Host != "" && (u.Scheme == "https" || (u.Scheme == "http" && IsLoopback(u.Hostname())))
}
