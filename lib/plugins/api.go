package plugins

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// A running plugin waits out this many rate limits in a row, of up to this
// length each. Beyond that it fails, so that its status says why nothing happens.
const (
	maxRateLimitWaits = 5
	maxRateLimitWait  = 5 * time.Minute
	rateLimitFallback = 5 * time.Second
)

// API calls one vendor. Its errors are [*types.VendorError]s that quote nothing
// from a reply. It is not safe for concurrent use.
type API struct {
	Env *Env
	// Vendor is the name in messages.
	Vendor string
	// Auth is nil for calls that need no Authorization header.
	Auth *Auth
	// Header goes with every request.
	Header http.Header
	// RejectedHint and ForbiddenHint tell the operator what to do in these cases.
	RejectedHint, ForbiddenHint string
	// Classify may replace the verdict on a reply, which is nil for a success.
	// It is for vendors whose status codes do not mean the usual.
	Classify func(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError
}

// Do sends a request and returns a successful reply, whose body is in memory.
// It renews a session that the vendor has ended, and waits out rate limits.
func (a *API) Do(req *http.Request) (*http.Response, error) {
	renewed := false
	for waits := 0; ; {
		reply, err := a.attempt(req)
		failure, ok := errors.AsType[*types.VendorError](err)
		switch {
		case !ok:
			return reply, trace.Wrap(err)
		case failure.Reason == types.VendorRejected && !renewed && a.Auth.dropSession():
			renewed = true
		case failure.Status == http.StatusTooManyRequests && failure.Reason == types.VendorUnreachable &&
			a.Env.Running && waits < maxRateLimitWaits && failure.RetryAfter <= maxRateLimitWait:
			if err := a.Env.Sleep(req.Context(), cmp.Or(failure.RetryAfter, rateLimitFallback<<waits)); err != nil {
				return nil, trace.Wrap(err)
			}
			waits++
		default:
			return nil, failure
		}
	}
}

func (a *API) attempt(template *http.Request) (*http.Response, error) {
	req := template.Clone(template.Context())
	if template.GetBody != nil {
		body, err := template.GetBody()
		if err != nil {
			return nil, trace.Wrap(err)
		}
		req.Body = body
	}
	req.Header.Set("Accept", "application/json")
	maps.Copy(req.Header, a.Header)
	if a.Auth != nil {
		authorization, err := a.Auth.header(req.Context(), a)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		req.Header.Set("Authorization", authorization.Reveal())
	}

	reply, err := a.Env.HTTP.Do(req)
	if err != nil {
		return nil, a.transportFailure(req.Context(), err)
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if err != nil {
		return nil, a.transportFailure(req.Context(), err)
	}
	if failure := a.verdict(reply, body); failure != nil {
		return nil, failure
	}
	reply.Body = io.NopCloser(bytes.NewReader(body))
	return reply, nil
}

// Get fetches url and decodes the JSON reply.
func Get[Reply any](ctx context.Context, a *API, url string) (Reply, http.Header, error) {
	return call[Reply](ctx, a, http.MethodGet, url, nil)
}

// Post sends body as JSON and decodes the JSON reply. With a Reply of struct{}
// any reply will do.
func Post[Reply, Body any](ctx context.Context, a *API, url string, body Body) (Reply, error) {
	data, err := json.Marshal(body)
	if err != nil {
		var zero Reply
		return zero, trace.Wrap(err)
	}
	reply, _, err := call[Reply](ctx, a, http.MethodPost, url, bytes.NewReader(data))
	return reply, trace.Wrap(err)
}

func call[Reply any](
	ctx context.Context, a *API, method, url string, body io.Reader,
) (decoded Reply, _ http.Header, _ error) {
	req, err := http.NewRequestWithContext(ctx, method, url, body)
	if err != nil {
		return decoded, nil, a.Failure(types.VendorUnexpected, "gave an address that is not valid")
	}
	if body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	reply, err := a.Do(req)
	if err != nil {
		return decoded, nil, trace.Wrap(err)
	}
	defer reply.Body.Close()
	if _, ignored := any(decoded).(struct{}); !ignored && json.NewDecoder(reply.Body).Decode(&decoded) != nil {
		return decoded, nil, a.Malformed()
	}
	return decoded, reply.Header, nil
}
