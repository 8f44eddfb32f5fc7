package manager

import (
	"maps"
	"math/rand/v2"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
)

const (
	minBackoff = 2 * time.Second
	maxBackoff = 5 * time.Minute
	// maxRetryAfter caps the wait that a vendor can ask for.
	maxRetryAfter = time.Hour
	// provenAfter is how long a run that failed before must last to count as
	// healthy without saying so. Passing the check again proves nothing, and
	// would make the status flap.
	provenAfter = 5 * time.Minute

	// A rejected credential is tried again after minRejectionWait, then after
	// twice the wait each time: 8 tries in the first day, 4 a day from then on.
	minRejectionWait = 15 * time.Minute
	maxRejectionWait = 6 * time.Hour
)

// history is what a supervisor has learned from its attempts. It is lost in a
// restart, after which the plugin starts on the newest match again.
type history struct {
	rejections map[job]rejection

	// delayed may not start before startAt, because of failure or of pacing.
	delayed     job
	startAt     time.Time
	failure     *types.VendorError
	failedInRun bool
	failures    int

	retirement retirement
}

type rejection struct {
	// cause is nil while the credential has another chance.
	cause   *types.VendorError
	strikes int
	retryAt time.Time
}

func (h *history) notBefore(j job) time.Time {
	if h.delayed != j {
		return time.Time{}
	}
	return h.startAt
}

func (h *history) failed(j job, cause *types.VendorError, inRun bool, now time.Time) {
	if cause.Reason == types.VendorRejected {
		h.reject(j, cause, now)
		return
	}
	if h.delayed != j {
		h.failures = 0
	}
	backoff := doubled(minBackoff, h.failures, maxBackoff)
	backoff = backoff/2 + rand.N(backoff/2)
	h.delayed, h.startAt = j, now.Add(max(backoff, min(cause.RetryAfter, maxRetryAfter)))
	h.failure, h.failedInRun = cause, inRun
	h.failures++
}

func (h *history) recovered(j job) {
	h.failure, h.failures = nil, 0
	delete(h.rejections, j)
}

func (h *history) reject(j job, cause *types.VendorError, now time.Time) {
	if h.rejections == nil {
		h.rejections = map[job]rejection{}
	}
	strikes := h.rejections[j].strikes
	h.rejections[j] = rejection{cause: cause, strikes: strikes + 1, retryAt: now.Add(doubled(minRejectionWait, strikes, maxRejectionWait))}
	h.failure = nil
}

// pardon lets a credential run again. Its strikes stay until it has done some
// work, in case it passes checks and is rejected in every run.
func (h *history) pardon(j job) { h.rejections[j] = rejection{strikes: h.rejections[j].strikes} }

func (h *history) postpone(j job, now time.Time) {
	r := h.rejections[j]
	r.retryAt = now.Add(minRejectionWait)
	h.rejections[j] = r
}

func (h *history) forgetAllBut(v *view) {
	maps.DeleteFunc(h.rejections, func(j job, _ rejection) bool { return !v.has(j) })
}

func doubled(base time.Duration, times int, limit time.Duration) time.Duration {
	return min(base<<min(times, 16), limit)
}
