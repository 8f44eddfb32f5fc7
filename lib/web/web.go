// Package web is the proxy: the pages through which people connect plugins.
//
// It calls the auth server in the proxy's role, so it cannot read a
// credential back, Assist's excepted. It stores nothing: sessions live in the
// auth server, and any number of proxies can serve them.
package web

import (
	"embed"
	"net/http"
	"net/url"
	"strings"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/internal/plugins/egress"
	"github.com/plugsafe/plugsafe/internal/util/hostname"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

//go:embed templates/* static
var assets embed.FS

// Config holds the proxy's dependencies.
type Config struct {
	// Client calls an auth server over gRPC. It must have the proxy's role.
	Client *client.Client
	// API takes the place of Client for a host whose auth server is in the same
	// process: server.WithRoles(auth.Caller{Name: "web", Role: types.RoleProxy}).
	API API
	// PublicURL is the address that people use, without a path. Requests for
	// another host are refused. It may be http:// only for a loopback host.
	PublicURL string
	// TrustForwardedFor takes a person's address from the last entry of
	// X-Forwarded-For. Set it only behind a terminator that writes that entry.
	TrustForwardedFor bool
	// PublicAuthAddr is where people's machines reach the auth servers: host:port, or
	// several with commas between them. "plugsafe login" is told it.
	PublicAuthAddr string
	// Network says which addresses Assist may reach.
	Network plugins.Network
	// Outbound, if set, gives Assist a proxy, further CAs or a list of hosts.
	Outbound *plugins.Outbound
	Clock    clockwork.Clock
	Log      logrus.FieldLogger
}

// CheckAndSetDefaults validates the configuration.
func (c *Config) CheckAndSetDefaults() error {
	if err := c.chooseAPI(); err != nil {
		return trace.Wrap(err)
	}
	c.PublicURL = strings.TrimSuffix(c.PublicURL, "/")
	if !isSafeOrigin(c.PublicURL) {
		return trace.BadParameter("the public address must be like https://plugsafe.example.com, " +
			"with no path; http:// is for loopback alone")
	}
	if _, err := egress.New(c.Network, c.Outbound); err != nil {
		return trace.Wrap(err)
	}
	if c.Clock == nil {
		c.Clock = clockwork.NewRealClock()
	}
	if c.Log == nil {
		c.Log = logrus.New()
	}
	return nil
}

// chooseAPI leaves the one way to the auth server in API.
func (c *Config) chooseAPI() error {
	switch {
	case c.Client == nil && c.API == nil:
		return trace.BadParameter("web.Config needs Client or API")
	case c.API == nil:
		c.API = c.Client
	case c.Client != nil && c.API != API(c.Client):
		return trace.BadParameter("web.Config takes Client or API, not both")
	}
	return nil
}

func isSafeOrigin(address string) bool {
	u, err := url.Parse(address)
	return err == nil && address == u.Scheme+"://"+u.Host && hostname.IsProtected(u)
}

type proxy struct {
	Config
	public   *url.URL
	pages    pages
	verified lastVerification
}

// NewHandler returns the proxy.
func NewHandler(cfg Config) (http.Handler, error) {
	if err := cfg.CheckAndSetDefaults(); err != nil {
		return nil, trace.Wrap(err)
	}
	public, err := url.Parse(cfg.PublicURL)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	p := &proxy{Config: cfg, public: public}
	if p.pages, err = parsePages(cfg.Clock); err != nil {
		return nil, trace.Wrap(err)
	}

	mux := http.NewServeMux()
	mux.Handle("GET /static/{file}", http.FileServerFS(assets))
	for _, route := range routes {
		mux.Handle(route.pattern, p.serve(route.audience, route.handle))
	}
	return p.protect(mux), nil
}
