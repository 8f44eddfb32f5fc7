package plugins

import (
	"cmp"
	"net/http"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
)

// A running plugin waits out this many rate limits in a row, of up to this
// length each. Beyond that it fails, so that its status says why nothing happens.
const (
	maxRateLimitWaits = 5
	maxRateLimitWait  = 5 * time.Minute
	rateLimitFallback = 5 * time.Second
)

// It repeats a read that met an outage, after twice the wait each time, so that
// one bad reply among thousands does not cost a whole sync.
const (
	maxRereads      = 4
	firstRereadWait = 500 * time.Millisecond
	// rereadWithin stops that early for a vendor that hangs, or asks for a long wait.
	rereadWithin = 90 * time.Second
)

// retries decides whether one request is sent again.
type retries struct {
	api    *API
	isRead bool

	renewed        bool
	waits, rereads int
	outageBegan    time.Time
}

func newRetries(a *API, req *http.Request) *retries {
	return &retries{api: a, isRead: req.Method == http.MethodGet || req.Method == http.MethodHead}
}

// after returns how long to wait before the next try, if there is to be one.
func (r *retries) after(failure *types.VendorError) (wait time.Duration, again bool) {
	switch {
	case r.api.Env.Link.SendOnce && !r.isRead:
		return 0, false
	case failure.Reason == types.VendorRejected && !r.renewed:
		r.renewed = true
		return 0, r.api.Auth.dropSession()
	case failure.Reason != types.VendorUnreachable || !r.api.Env.Running:
		return 0, false
	case failure.Status == http.StatusTooManyRequests:
		return r.afterRateLimit(failure)
	}
	return r.afterOutage(failure)
}

func (r *retries) afterRateLimit(failure *types.VendorError) (wait time.Duration, again bool) {
	wait = cmp.Or(failure.RetryAfter, rateLimitFallback<<r.waits)
	r.waits++
	return wait, r.waits <= maxRateLimitWaits && wait <= maxRateLimitWait
}

func (r *retries) afterOutage(failure *types.VendorError) (wait time.Duration, again bool) {
	clock := r.api.Env.Clock
	if r.rereads == 0 {
		r.outageBegan = clock.Now()
	}
	wait = max(firstRereadWait<<r.rereads, failure.RetryAfter)
	r.rereads++
	inTime := clock.Since(r.outageBegan)+wait <= rereadWithin
	return wait, r.isRead && r.rereads <= maxRereads && inTime
}
