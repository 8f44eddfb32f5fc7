package manager

import (
	"maps"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
)

// schedule is the waits after a credential's first rejection, its second, and so
// on. The last one repeats.
type schedule struct {
	// quick come first, as a vendor can take a moment to know a new credential everywhere.
	quick, slow []time.Duration
}

var (
	// tokenSchedule makes 11 tries in the first day, and 4 a day from then on.
	tokenSchedule = schedule{
		quick: []time.Duration{3 * time.Second, 15 * time.Second, time.Minute, 4 * time.Minute},
		slow:  []time.Duration{15 * time.Minute, time.Hour, 4 * time.Hour, 6 * time.Hour},
	}
	// passwordSchedule makes 3 in the first half hour and 8 in the first day, as more lock an account.
	passwordSchedule = schedule{
		quick: []time.Duration{5 * time.Second, time.Minute},
		slow:  []time.Duration{30 * time.Minute, 2 * time.Hour, 4 * time.Hour, 6 * time.Hour},
	}
)

// postponement is the wait after a try that met an outage, once the quick ones are over.
const postponement = 15 * time.Minute

func (s schedule) wait(strikes int) time.Duration {
	if strikes < len(s.quick) {
		return s.quick[strikes]
	}
	return s.slow[min(strikes-len(s.quick), len(s.slow)-1)]
}

// scheduleOf leaves out the quick tries where they could add up to a lock-out.
func (v *view) scheduleOf(j job) schedule {
	credential := v.find(j)
	if credential == nil {
		return tokenSchedule
	}
	s := tokenSchedule
	if credential.isPassword {
		s = passwordSchedule
	}
	// Older passwords are likely to be those of the same account.
	if credential.isPassword && credential != v.newest() {
		s.quick = nil
	}
	return s
}

// wasRejected reports whether the stored status shows j as rejected, so that it
// has had its quick tries, if need be before a restart or an edit.
func (v *view) wasRejected(j job) bool {
	status := v.plugin.Status
	credential := v.find(j)
	if credential == nil || status.NewestCredential != v.newestName() {
		return false
	}
	fellBack := status.Code == types.StatusDegraded && credential == v.newest()
	return fellBack || status.Code == types.StatusUnauthorized
}

// rejections remembers which credentials the vendor has rejected.
type rejections struct{ byJob map[job]rejection }

type rejection struct {
	// cause is nil while the credential has another chance.
	cause   *types.VendorError
	strikes int
	wait    time.Duration
	retryAt time.Time
}

func (r *rejections) has(j job) bool { return r.cause(j) != nil }

func (r *rejections) cause(j job) *types.VendorError { return r.byJob[j].cause }

func (r *rejections) retryAt(j job) time.Time { return r.byJob[j].retryAt }

func (r *rejections) add(v *view, j job, cause *types.VendorError, now time.Time) {
	if r.byJob == nil {
		r.byJob = map[job]rejection{}
	}
	schedule := v.scheduleOf(j)
	strikes := r.byJob[j].strikes
	if strikes == 0 && v.wasRejected(j) {
		strikes = len(schedule.quick)
	}
	wait := schedule.wait(strikes)
	if credential := v.find(j); credential != nil && v.awaitsRegistration(credential) {
		wait = registrationWait(now.Sub(credential.created))
	}
	r.byJob[j] = rejection{cause: cause, strikes: strikes + 1, wait: wait, retryAt: now.Add(wait)}
}

// pardon lets a rejected credential run again. Its strikes stay until it has done
// some work, in case it passes checks and is rejected in every run.
func (r *rejections) pardon(j job) { r.byJob[j] = rejection{strikes: r.byJob[j].strikes} }

func (r *rejections) pardonAll() {
	for j := range r.byJob {
		r.pardon(j)
	}
}

// postpone puts off the next try of a rejected credential, without a strike.
func (r *rejections) postpone(j job, now time.Time) {
	rejected := r.byJob[j]
	rejected.wait = min(2*rejected.wait, postponement)
	rejected.retryAt = now.Add(rejected.wait)
	r.byJob[j] = rejected
}

func (r *rejections) forget(j job) { delete(r.byJob, j) }

func (r *rejections) keepOnly(v *view) {
	maps.DeleteFunc(r.byJob, func(j job, _ rejection) bool { return !v.has(j) })
}
