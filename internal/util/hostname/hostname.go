// Package hostname judges the host in an address as it is written, without a look-up.
package hostname

import "net"

// IsLoopback reports whether host is localhost or a loopback address.
func IsLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

// IsAddress reports whether host is an IP address, and so no name.
func IsAddress(host string) bool { return net.ParseIP(host) != nil }
