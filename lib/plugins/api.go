package plugins

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"net/http"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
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
	// AllowHTML lets a web page count as a success, where the reply is not decoded.
	AllowHTML bool
	// HTMLHint tells the operator how to allow that, if a setting does.
	HTMLHint string
	// Classify may replace the verdict on a reply, which is nil for a success.
	// It is for vendors whose status codes do not mean the usual.
	Classify func(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError
}

// Do sends a request and returns a successful reply, whose body is in memory.
// It renews a session that the vendor has ended. In a running plugin it also waits
// out rate limits, and repeats a GET that meets a short outage.
func (a *API) Do(req *http.Request) (*http.Response, error) {
	reply, err := a.exchange(req, wantAnything)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	reply.response.Body = io.NopCloser(bytes.NewReader(reply.body))
	return reply.response, nil
}

// answer is a reply whose body has been read and closed.
type answer struct {
	response *http.Response
	body     []byte
}

func (a *API) exchange(req *http.Request, want expectation) (answer, error) {
	retries := newRetries(a, req)
	for {
		reply, err := a.attempt(req, want)
		failure, ok := errors.AsType[*types.VendorError](err)
		if !ok {
			return reply, trace.Wrap(err)
		}
		wait, again := retries.after(failure)
		if !again {
			return answer{}, failure
		}
		if err := a.Env.Sleep(req.Context(), wait); err != nil {
			return answer{}, trace.Wrap(err)
		}
	}
}

func (a *API) attempt(template *http.Request, want expectation) (answer, error) {
	req, err := a.prepare(template)
	if err != nil {
		return answer{}, trace.Wrap(err)
	}
	response, err := a.Env.HTTP.Do(req)
	if err != nil {
		return answer{}, a.transportFailure(req.Context(), err)
	}
	defer response.Body.Close()
	body, err := readBody(response.Body)
	if err != nil {
		return answer{}, a.transportFailure(req.Context(), err)
	}
	if failure := a.verdict(response, body, want); failure != nil {
		return answer{}, failure
	}
	return answer{response: response, body: body}, nil
}

// prepare returns a copy of template that has its headers and a fresh body.
func (a *API) prepare(template *http.Request) (*http.Request, error) {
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
	if a.Auth == nil {
		return req, nil
	}
	return req, trace.Wrap(a.Auth.sign(req, a))
}

// readBody makes no copy of a body that is in memory already, as those of [Env.HTTP] are.
func readBody(body io.Reader) ([]byte, error) {
	if buffered, ok := body.(interface{ Bytes() []byte }); ok {
		return buffered.Bytes(), nil
	}
	return io.ReadAll(body)
}
