package handover

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/hostname"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

const (
	callTimeout   = 30 * time.Second
	maxReplyBytes = 64 << 10
)

// Proxy is the web pages, as a command line calls them.
type Proxy struct {
	// URL has no path.
	URL    string
	client *http.Client
}

// NewProxy takes an address as people copy or type it: with a page's path, or without https://.
func NewProxy(address string) (*Proxy, error) {
	address = strings.TrimSpace(address)
	hasScheme := strings.Contains(address, "://")
	if !hasScheme {
		address = "https://" + address
	}
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" || (u.Scheme != "https" && u.Scheme != "http") {
		return nil, trace.BadParameter("the address must be that of the web pages, like https://plugsafe.example.com")
	}
	if !hasScheme && hostname.IsLoopback(u.Hostname()) {
		u.Scheme = "http"
	}
	if !hostname.IsProtected(u) {
		return nil, trace.BadParameter("http:// is for loopback alone; use https://%s", u.Host)
	}
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Proxy{URL: u.Scheme + "://" + u.Host, client: &http.Client{Timeout: callTimeout, CheckRedirect: stay}}, nil
}

// Probe fails unless a proxy that offers logins answers there.
func (p *Proxy) Probe(ctx context.Context) error {
	status, body, err := p.call(ctx, http.MethodGet, ProbePath, nil)
	if err != nil {
		return trace.Wrap(err)
	}
	var probe Probe
	switch {
	case json.Unmarshal(body, &probe) == nil && probe.Plugsafe:
		return nil
	case status == http.StatusMisdirectedRequest:
		return trace.Errorf("%s says: %s", p.URL, text.Clip(strings.TrimSpace(string(body)), 200))
	case status == http.StatusBadRequest && bytes.Contains(body, []byte("HTTPS server")):
		return trace.Errorf("%s wants https://", p.URL)
	}
	return trace.Errorf("%s is not Plugsafe's web pages, or they are too old for logins (status %d)", p.URL, status)
}

// Trade uses up a code.
func (p *Proxy) Trade(ctx context.Context, code types.Secret, publicKey []byte) (Result, error) {
	request, err := json.Marshal(Trade{Code: code.Reveal(), PublicKey: publicKey})
	if err != nil {
		return Result{}, trace.Wrap(err)
	}
	status, body, err := p.call(ctx, http.MethodPost, TradePath, request)
	if err != nil {
		return Result{}, trace.Wrap(err)
	}
	var result Result
	if status == http.StatusOK && json.Unmarshal(body, &result) == nil && result.Certificates != "" {
		return result, nil
	}
	var failure Failure
	if json.Unmarshal(body, &failure) == nil && failure.Error != "" {
		return Result{}, trace.Errorf("the server gave no certificate: %s", text.Clip(failure.Error, 500))
	}
	return Result{}, trace.Errorf("the server gave no certificate (status %d)", status)
}

func (p *Proxy) call(ctx context.Context, method, path string, content []byte) (status int, body []byte, _ error) {
	req, err := http.NewRequestWithContext(ctx, method, p.URL+path, bytes.NewReader(content))
	if err != nil {
		return 0, nil, trace.Wrap(err)
	}
	req.Header.Set("Content-Type", "application/json")
	reply, err := p.client.Do(req)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return 0, nil, fmt.Errorf("cannot reach %s: %w", p.URL, failure.Err)
	} else if err != nil {
		return 0, nil, trace.Wrap(err)
	}
	defer reply.Body.Close()
	body, err = io.ReadAll(io.LimitReader(reply.Body, maxReplyBytes))
	return reply.StatusCode, body, trace.Wrap(err)
}
