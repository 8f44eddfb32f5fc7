package egress

import (
	"bytes"
	"io"
	"net/http"

	"github.com/plugsafe/plugsafe/internal/plugins/meter"
	"github.com/plugsafe/plugsafe/internal/store/listing"
)

const (
	maxBodyBytes = 32 << 20
	// maxErrorBytes is all that is kept of a reply that is no success.
	maxErrorBytes = 1 << 20
)

// bufferedBody lets a reader who knows of Bytes do without a copy.
type bufferedBody struct{ *bytes.Buffer }

func (bufferedBody) Close() error { return nil }

// readWithinLimits refuses a reply that would take too much memory to hold or to
// decode, and one that takes its sync past the budget.
func (t *Transport) readWithinLimits(req *http.Request, reply *http.Response) ([]byte, error) {
	limit := int64(maxBodyBytes + 1)
	if reply.StatusCode >= http.StatusMultipleChoices {
		limit = maxErrorBytes
	}
	body, err := io.ReadAll(io.LimitReader(reply.Body, limit))
	if err != nil {
		return nil, t.explain(req, err)
	}
	if len(body) > maxBodyBytes {
		return nil, refused(req.URL.Host, "sent a reply above the limit of 32 MiB")
	}
	arrays := meter.MeasureArrays(body)
	if arrays.Elements > listing.MaxItems {
		return nil, refused(req.URL.Host, "sent a malformed reply, with more than the limit of 500,000 items")
	}
	return body, meter.From(req.Context()).Charge(req.URL.Path, len(body), arrays.Longest)
}
