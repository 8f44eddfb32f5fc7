package cli

import (
	"crypto/x509"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"
	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/plugins/egress"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// outboundFlags say how requests leave the server.
type outboundFlags struct {
	OutboundProxy             string   `help:"An HTTP proxy for plugins, OAuth, single sign-on and Assist, like http://USER@proxy.example.com:3128." placeholder:"URL"`
	OutboundProxyPasswordFile string   `help:"A file with that user's password." type:"path" placeholder:"FILE" predictor:"file"`
	OutboundDirect            []string `help:"Hosts to reach without the proxy, like jira.example.com or *.example.com." placeholder:"HOST"`
	PluginCAFile              string   `help:"CA certificates to trust beside the system's, for all of those." name:"plugin-ca-file" type:"path" placeholder:"FILE" predictor:"file"`
	PluginHosts               []string `help:"The only hosts that plugins may reach, like acme.okta.com or *.atlassian.net. By default, any." placeholder:"HOST"`
}

func (f outboundFlags) outbound(log logrus.FieldLogger) (_ *plugins.Outbound, err error) {
	outbound := &plugins.Outbound{}
	if outbound.Direct, err = hostsFlag("--outbound-direct", f.OutboundDirect); err != nil {
		return nil, trace.Wrap(err)
	}
	if outbound.PluginHosts, err = hostsFlag("--plugin-hosts", f.PluginHosts); err != nil {
		return nil, trace.Wrap(err)
	}
	if f.PluginHosts != nil && len(outbound.PluginHosts) == 0 {
		return nil, hint.Add(trace.BadParameter("--plugin-hosts is empty"),
			"List the hosts, or leave it out to admit all.")
	}
	if outbound.Proxy, err = f.proxy(log); err != nil {
		return nil, trace.Wrap(err)
	}
	if outbound.ExtraCAs, err = f.extraCAs(log); err != nil {
		return nil, trace.Wrap(err)
	}
	return outbound, nil
}

// hostsFlag drops the blanks that a stray comma leaves.
func hostsFlag(flag string, entries []string) ([]string, error) {
	hosts := slices.DeleteFunc(slices.Clone(entries), func(entry string) bool { return text.Trim(entry) == "" })
	if err := egress.CheckHosts(hosts); err != nil {
		return nil, hint.Add(trace.BadParameter("%s: %v", flag, err),
			"Put commas between hosts, and leave out https:// and any path.")
	}
	return hosts, nil
}

// proxy never repeats the address, in which someone may have put a password.
func (f outboundFlags) proxy(log logrus.FieldLogger) (*url.URL, error) {
	written := text.Trim(f.OutboundProxy)
	if written == "" {
		return nil, f.checkWithoutProxy(log)
	}
	if !strings.Contains(written, "://") {
		written = "http://" + written
	}
	const example = "Write it like http://USER@proxy.example.com:3128, with the password in " +
		"--outbound-proxy-password-file. In a user's name, write \\ as %5C and @ as %40."
	address, err := url.Parse(written)
	if err != nil {
		return nil, hint.Add(trace.BadParameter("--outbound-proxy is not a URL"), "%s", example)
	}
	if _, hasPassword := address.User.Password(); hasPassword {
		return nil, hint.Add(trace.BadParameter("--outbound-proxy holds a password, which others could read there"),
			"%s", example)
	}
	if err := egress.CheckProxy(address); err != nil {
		return nil, hint.Add(trace.BadParameter("--outbound-proxy %v", err), "%s", example)
	}
	if (address.User == nil) != (f.OutboundProxyPasswordFile == "") {
		return nil, hint.Add(
			trace.BadParameter("a user in --outbound-proxy and --outbound-proxy-password-file go together"),
			"%s", example)
	}
	if address.User == nil {
		return address, nil
	}
	password, err := text.ReadPassword(f.OutboundProxyPasswordFile)
	address.User = url.UserPassword(address.User.Username(), password)
	return address, trace.Wrap(err)
}

func (f outboundFlags) checkWithoutProxy(log logrus.FieldLogger) error {
	if f.OutboundProxyPasswordFile != "" || len(f.OutboundDirect) > 0 {
		return trace.BadParameter("--outbound-proxy-password-file and --outbound-direct need --outbound-proxy")
	}
	if variable := egress.IgnoredProxyVariable(); variable != "" {
		log.Warnf("%s is set, and plugins, OAuth, single sign-on and Assist ignore it. "+
			"To send them through a proxy, give --outbound-proxy.", variable)
	}
	return nil
}

func (f outboundFlags) extraCAs(log logrus.FieldLogger) ([]*x509.Certificate, error) {
	if f.PluginCAFile == "" {
		return nil, nil
	}
	certificates, err := keys.ReadBundle(f.PluginCAFile)
	if err != nil {
		return nil, hint.Add(err, "--plugin-ca-file takes the certificates of CAs, in PEM or DER.")
	}
	isCurrent := func(c *x509.Certificate) bool { return time.Now().Before(c.NotAfter) }
	if !slices.ContainsFunc(certificates, isCurrent) {
		log.Warnf("Every certificate in %s has expired.", f.PluginCAFile)
	}
	return certificates, nil
}
