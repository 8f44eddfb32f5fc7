package plugins

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// Get fetches url and decodes the JSON reply. Check that the result has what the
// vendor documents, and return [API.Malformed] if not: "{}" decodes into any struct.
func Get[Reply any](ctx context.Context, a *API, url string) (Reply, http.Header, error) {
	return call[Reply](ctx, a, http.MethodGet, url, payload{})
}

// Post sends body as JSON and decodes the JSON reply, which needs the same check
// as that of [Get]. With a Reply of struct{} any reply but a web page will do.
func Post[Reply, Body any](ctx context.Context, a *API, url string, body Body) (Reply, error) {
	return send[Reply](ctx, a, http.MethodPost, url, body)
}

// Put is [Post] with the method PUT.
func Put[Reply, Body any](ctx context.Context, a *API, url string, body Body) (Reply, error) {
	return send[Reply](ctx, a, http.MethodPut, url, body)
}

// PostForm is [Post] for a form, as token endpoints take.
func PostForm[Reply any](ctx context.Context, a *API, address string, form url.Values) (Reply, error) {
	body := payload{contentType: "application/x-www-form-urlencoded", data: strings.NewReader(form.Encode())}
	reply, _, err := call[Reply](ctx, a, http.MethodPost, address, body)
	return reply, trace.Wrap(err)
}

// Delete sends a DELETE. A 404 is an error of trace.NotFound, as [Rotator.Revoke] returns.
func Delete(ctx context.Context, a *API, url string) error {
	_, _, err := call[struct{}](ctx, a, http.MethodDelete, url, payload{})
	if failure, ok := errors.AsType[*types.VendorError](err); ok && failure.Status == http.StatusNotFound {
		return trace.NotFound("%s does not know what was to be deleted", a.Vendor)
	}
	return trace.Wrap(err)
}

// payload is the body of a request. The zero value is none.
type payload struct {
	contentType string
	data        io.Reader
}

// FollowLinks calls read for the page at first, and then for the link that read
// returns, until that is empty. A link that leads back to an earlier page is a failure.
func (a *API) FollowLinks(first string, read func(url string) (next string, err error)) error {
	visited := map[[sha256.Size]byte]bool{}
	for url := first; url != ""; {
		digest := sha256.Sum256([]byte(url))
		if visited[digest] {
			return a.Failure(types.VendorUnexpected, "sent a list whose pages lead in a circle")
		}
		visited[digest] = true
		next, err := read(url)
		if err != nil {
			return trace.Wrap(err)
		}
		url = next
	}
	return nil
}

func send[Reply, Body any](ctx context.Context, a *API, method, url string, body Body) (Reply, error) {
	data, err := json.Marshal(body)
	if err != nil {
		var zero Reply
		return zero, trace.Wrap(err)
	}
	encoded := payload{contentType: "application/json", data: bytes.NewReader(data)}
	reply, _, err := call[Reply](ctx, a, method, url, encoded)
	return reply, trace.Wrap(err)
}

func call[Reply any](
	ctx context.Context, a *API, method, url string, body payload,
) (decoded Reply, _ http.Header, _ error) {
	req, err := http.NewRequestWithContext(ctx, method, url, body.data)
	if err != nil {
		return decoded, nil, a.Failure(types.VendorUnexpected, "gave an address that is not valid")
	}
	if body.data != nil {
		req.Header.Set("Content-Type", body.contentType)
	}
	want := wantJSON
	if _, ignored := any(decoded).(struct{}); ignored {
		want = wantAnything
	}
	reply, err := a.exchange(req, want)
	if err != nil {
		return decoded, nil, trace.Wrap(err)
	}
	if want == wantJSON && json.Unmarshal(reply.body, &decoded) != nil {
		return decoded, nil, a.Malformed()
	}
	return decoded, reply.response.Header, nil
}
