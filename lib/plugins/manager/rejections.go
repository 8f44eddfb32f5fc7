package manager

import (
	"maps"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
)

// A rejected credential is tried again after minRejectionWait, then after twice
// the wait each time: 8 tries in the first day, 4 a day from then on.
const (
	minRejectionWait = 15 * time.Minute
	maxRejectionWait = 6 * time.Hour
)

// rejections remembers which credentials the vendor has rejected.
type rejections struct{ byJob map[job]rejection }

type rejection struct {
	// cause is nil while the credential has another chance.
	cause   *types.VendorError
	strikes int
	retryAt time.Time
}

func (r *rejections) has(j job) bool { return r.cause(j) != nil }

func (r *rejections) cause(j job) *types.VendorError { return r.byJob[j].cause }

func (r *rejections) retryAt(j job) time.Time { return r.byJob[j].retryAt }

func (r *rejections) add(j job, cause *types.VendorError, now time.Time) {
	if r.byJob == nil {
		r.byJob = map[job]rejection{}
	}
	strikes := r.byJob[j].strikes
	wait := doubled(minRejectionWait, strikes, maxRejectionWait)
	r.byJob[j] = rejection{cause: cause, strikes: strikes + 1, retryAt: now.Add(wait)}
}

// pardon lets a rejected credential run again. Its strikes stay until it has done
// some work, in case it passes checks and is rejected in every run.
func (r *rejections) pardon(j job) { r.byJob[j] = rejection{strikes: r.byJob[j].strikes} }

// postpone puts off the next try of a rejected credential, without a strike.
func (r *rejections) postpone(j job, now time.Time) {
	rejected := r.byJob[j]
	rejected.retryAt = now.Add(minRejectionWait)
	r.byJob[j] = rejected
}

func (r *rejections) forget(j job) { delete(r.byJob, j) }

func (r *rejections) keepOnly(v *view) {
	maps.DeleteFunc(r.byJob, func(j job, _ rejection) bool { return !v.has(j) })
}
