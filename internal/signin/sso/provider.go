package sso

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	"golang.org/x/oauth2"

	"github.com/plugsafe/plugsafe/internal/plugins/egress"
	"github.com/plugsafe/plugsafe/internal/util/hostname"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	// callTimeout bounds each request to the provider, in real time. A sign-in makes up to four.
	callTimeout = 7 * time.Second
	// A discovery is believed for discoveryLifetime, and its failure for failureLifetime,
	// so that strangers cannot make us flood the provider.
	discoveryLifetime = time.Minute
	failureLifetime   = 2 * time.Second
)

// Provider is one provider. It is first called when someone signs in, so a server
// starts while it is down.
type Provider struct {
	cfg       Config
	issuer    *url.URL
	transport *egress.Transport
	clock     clockwork.Clock

	mu         sync.Mutex
	discovered *discovery
	failure    error
	validUntil time.Time
}

// discovery is what the provider says of itself.
type discovery struct {
	provider *oidc.Provider
	endpoint oauth2.Endpoint
	verifier *oidc.IDTokenVerifier
	// client reaches the hosts that it names, and no others.
	client *http.Client
}

// New returns a provider that is reached under the plugins' network policy, but for their list
// of hosts. An issuer on loopback is the operator's choice, and is confined to that.
func New(cfg Config, network plugins.Network, outbound *plugins.Outbound, clock clockwork.Clock) (*Provider, error) {
	if err := cfg.CheckAndSetDefaults(); err != nil {
		return nil, trace.Wrap(err)
	}
	issuer, err := url.Parse(cfg.Issuer)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if hostname.IsLoopback(issuer.Hostname()) {
		network = plugins.NetworkLoopbackOnly
	}
	if outbound != nil {
		outbound = new(*outbound)
		outbound.PluginHosts = nil
	}
	transport, err := egress.New(network, outbound)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return &Provider{cfg: cfg, issuer: issuer, transport: transport, clock: clock}, nil
}

// Close ends the idle connections.
func (p *Provider) Close() { p.transport.Close() }

// Check returns the reason why nobody can sign in now, as far as discovery shows it.
func (p *Provider) Check(ctx context.Context) error {
	_, err := p.discover(ctx)
	return trace.Wrap(err)
}

func (p *Provider) discover(ctx context.Context) (*discovery, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.clock.Now().Before(p.validUntil) {
		return p.discovered, p.failure
	}
	discovered, err := p.fetchDiscovery(ctx)
	if ctx.Err() != nil {
		return nil, trace.Wrap(ctx.Err()) // That says nothing of the provider.
	}
	p.discovered, p.failure = discovered, err
	p.validUntil = p.clock.Now().Add(discoveryLifetime)
	if err != nil {
		p.validUntil = p.clock.Now().Add(failureLifetime)
	}
	return discovered, err
}

func (p *Provider) fetchDiscovery(ctx context.Context) (*discovery, error) {
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, p.clientFor(p.issuer)), p.cfg.Issuer)
	if mismatch, ok := errors.AsType[*oidc.IssuerMismatchError](err); ok {
		return nil, trace.AccessDenied(
			"the provider calls itself %q, and the server's issuer is %q; they must be equal",
			text.Clip(mismatch.Discovered, 200), p.cfg.Issuer)
	}
	var described struct {
		KeysURL     string   `json:"jwks_uri"`
		AuthMethods []string `json:"token_endpoint_auth_methods_supported"`
	}
	if err == nil {
		err = provider.Claims(&described)
	}
	if err != nil {
		return nil, explainCall(err, "there is no OpenID Connect provider at "+p.cfg.Issuer+
			" now; it is down, or the server's issuer is wrong")
	}

	endpoint := provider.Endpoint()
	endpoint.AuthStyle = p.authStyle(described.AuthMethods)
	addresses := []string{endpoint.AuthURL, endpoint.TokenURL, described.KeysURL}
	if userinfo := provider.UserInfoEndpoint(); userinfo != "" {
		addresses = append(addresses, userinfo)
	}
	var hosts []*url.URL
	for _, address := range addresses {
		host, err := url.Parse(address)
		if err != nil || !hostname.IsProtected(host) {
			return nil, trace.AccessDenied("the provider's description lacks an address, or has one without https://")
		}
		hosts = append(hosts, host)
	}
	client := p.clientFor(hosts...)
	keys := oidc.ClientContext(context.WithoutCancel(ctx), client)
	verifier := provider.VerifierContext(keys, &oidc.Config{ClientID: p.cfg.ClientID, Now: p.clock.Now})
	return &discovery{provider: provider, endpoint: endpoint, verifier: verifier, client: client}, nil
}

// authStyle is chosen here, as the library would find it out by sending a code twice.
func (p *Provider) authStyle(supported []string) oauth2.AuthStyle {
	takesHeader := len(supported) == 0 || slices.Contains(supported, "client_secret_basic")
	if takesHeader && !p.cfg.ClientSecret.IsZero() {
		return oauth2.AuthStyleInHeader
	}
	return oauth2.AuthStyleInParams
}

func (p *Provider) clientFor(hosts ...*url.URL) *http.Client {
	var origins []string
	for _, host := range hosts {
		origins = append(origins, egress.Origin(host))
	}
	client := p.transport.Client(origins)
	client.Timeout = callTimeout
	return client
}
