package plugins

import (
	"crypto/x509"
	"net/url"
)

// Outbound says how requests leave the server: those of plugins, OAuth, Assist and single
// sign-on. A nil one connects directly, trusts the system's CAs, and admits every host.
//
// An entry in a list of hosts is a name (acme.okta.com), all names below one (*.okta.com),
// an IP address, or a range of those (10.0.0.0/8). All but a range may end in a port.
// Addresses and ranges match only a URL that has an address in place of a name.
type Outbound struct {
	// Proxy is an http:// or https:// proxy, with its user and password if it wants them.
	// It is given names and resolves them itself, so it must bar the addresses that [Network] does.
	Proxy *url.URL
	// Direct are the hosts to reach without the proxy.
	Direct []string
	// ExtraCAs are trusted beside the system's.
	ExtraCAs []*x509.Certificate
	// PluginHosts, if there are any, are the only hosts that plugins may reach.
	// Single sign-on is not bound by them.
	PluginHosts []string
}
