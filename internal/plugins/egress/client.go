package egress

import (
	"bytes"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
)

const (
	requestTimeout = time.Minute
	maxRedirects   = 5
	userAgent      = "Plugsafe"
)

// Origins returns the scheme and host of each of a plugin's destination settings.
func Origins(description *types.PluginType, settings map[string]string) []string {
	var origins []string
	for _, setting := range description.Settings {
		if u, err := url.Parse(settings[setting.Name]); setting.Destination && err == nil && u.Host != "" {
			origins = append(origins, Origin(u))
		}
	}
	return origins
}

// Origin returns the scheme and host of u, in one spelling.
func Origin(u *url.URL) string {
	host := strings.ToLower(u.Host)
	if u.Scheme == "https" {
		host = strings.TrimSuffix(host, ":443")
	}
	return u.Scheme + "://" + host
}

// Client returns a client that reaches origins alone.
func (t *Transport) Client(origins []string) *http.Client {
	return &http.Client{Transport: &confined{transport: t, origins: origins}, CheckRedirect: checkRedirect}
}

func checkRedirect(req *http.Request, via []*http.Request) error {
	switch from := via[0]; {
	case Origin(req.URL) != Origin(from.URL):
		return refused(from.URL.Host, "redirected to another host, where the credential must not go")
	case req.Method != from.Method:
		// Following would drop the body, and a delivery would seem to have succeeded.
		return refused(from.URL.Host, "redirected the request instead of accepting it")
	case len(via) > maxRedirects:
		return refused(from.URL.Host, "redirected too many times")
	}
	return nil
}

type confined struct {
	transport *Transport
	origins   []string
}

// RoundTrip reads the whole reply, so that one timeout covers it.
func (c *confined) RoundTrip(req *http.Request) (*http.Response, error) {
	if err := c.admit(req.URL); err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, err
	}
	ctx, cancel := context.WithTimeout(req.Context(), requestTimeout)
	defer cancel()
	out := req.Clone(ctx)
	if out.UserAgent() == "" {
		out.Header.Set("User-Agent", userAgent)
	}
	reply, err := c.transport.http.RoundTrip(out)
	if err != nil {
		return nil, c.transport.explain(req, err)
	}
	defer reply.Body.Close()
	body, err := c.transport.readWithinLimits(req, reply)
	if err != nil {
		return nil, err
	}
	reply.Body = bufferedBody{bytes.NewBuffer(body)}
	return reply, nil
}

func (c *confined) admit(u *url.URL) error {
	if !slices.Contains(c.origins, Origin(u)) {
		// The address may come from a reply, so it is not named.
		return refused("A link", "leads to a host that is not the plugin's destination")
	}
	if why := c.transport.Refusal(u); why != "" {
		return refused(u.Host, why)
	}
	return nil
}
