package plugins

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"io"
	"net/http"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// Get fetches url and decodes the JSON reply. Check that the result has what the
// vendor documents, and return [API.Malformed] if not: "{}" decodes into any struct.
func Get[Reply any](ctx context.Context, a *API, url string) (Reply, http.Header, error) {
	return call[Reply](ctx, a, http.MethodGet, url, nil)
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
	reply, _, err := call[Reply](ctx, a, method, url, bytes.NewReader(data))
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
