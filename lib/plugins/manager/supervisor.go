package manager

import (
	"context"
	"sync"
	"time"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/egress"
)

// storeRetry is the wait after the store has failed.
const storeRetry = 2 * time.Second

// supervisor keeps one plugin running. Only [supervisor.read] and what it calls touch its state.
type supervisor struct {
	*manager
	mailbox
	name string
	// refreshing serialises the OAuth refreshes of all of this plugin's attempts.
	refreshing sync.Mutex

	view *view
	// stale means that view must be read again before it is acted on.
	stale bool

	// active is the check and run of the credential in use. probe is a check
	// beside it: of a rejected credential, or before a retirement.
	active, probe *attempt
	history
	// lastSync and inventory are the latest reports, for the status.
	lastSync  time.Time
	inventory map[string]int64

	// next is the earliest time at which this pass found something to do.
	next  time.Time
	timer clockwork.Timer
}

// read makes one pass: it takes in the news, acts, and sets its timer.
func (s *supervisor) read(news *mail) {
	if s.timer != nil {
		s.timer.Stop()
	}
	s.timer, s.next, s.stale = nil, time.Time{}, s.stale || news.changed
	for _, r := range news.reports {
		s.take(r)
	}
	err := s.term.Err()
	if err == nil && s.stale {
		err = s.reload(s.term, news.paced)
	}
	for _, loaded := range news.loaded {
		loaded()
	}
	if err == nil {
		err = s.reconcile(s.term)
	}

	switch {
	case trace.IsNotFound(err) || s.term.Err() != nil:
		s.stopAll()
		s.dismiss(s)
		return
	case err != nil:
		// A failed guard is a concurrent change, whose wake-up is on its way.
		if !trace.IsCompareFailed(err) {
			s.Log.WithError(err).WithField("plugin", s.name).Warn("Cannot use the store; the plugin carries on as it is.")
		}
		s.stale, s.next = true, s.Clock.Now().Add(storeRetry)
	}
	if !s.next.IsZero() {
		s.timer = s.Clock.AfterFunc(s.Clock.Until(s.next), func() { s.post(mail{}) })
	}
}

// reached reports whether at has come. If not, the supervisor will wake then.
func (s *supervisor) reached(at time.Time) bool {
	if !s.Clock.Now().Before(at) {
		return true
	}
	if s.next.IsZero() || at.Before(s.next) {
		s.next = at
	}
	return false
}

func (s *supervisor) reconcile(ctx context.Context) error {
	wanted := s.wanted()
	if s.active != nil && (wanted == nil || s.active.job != s.view.job(wanted)) {
		s.active.stop()
		s.active = nil
	}
	if s.active == nil && wanted != nil && s.reached(s.notBefore(s.view.job(wanted))) {
		s.active = s.start(ctx, *wanted, true)
	}
	if s.active != nil && s.failure != nil && !s.active.checked.IsZero() && s.reached(s.active.checked.Add(provenAfter)) {
		s.recovered(s.active.job)
	}
	if err := s.publish(ctx, wanted); err != nil {
		return trace.Wrap(err)
	}
	s.retryRejected(ctx, wanted)
	return trace.Wrap(s.retire(ctx))
}

func (s *supervisor) reload(ctx context.Context, paced bool) error {
	v, err := s.load(ctx, s.name)
	if err != nil {
		return trace.Wrap(err)
	}
	if s.view == nil || s.view.plugin.Label() != v.plugin.Label() {
		s.lastSync, s.inventory = v.plugin.Status.LastSync, v.plugin.Status.Inventory
	}
	s.view, s.stale = v, false
	s.forgetAllBut(v)
	if s.probe != nil && !v.has(s.probe.job) {
		s.probe.stop()
		s.probe = nil
	}
	if paced && len(v.matches) > 0 {
		s.delayed, s.startAt = v.job(&v.matches[0]), s.firstCall(egress.Origins(&v.typ.PluginType, v.plugin.Spec.Settings))
	}
	return nil
}

// wanted is the newest match that the vendor has not rejected, or nil.
func (s *supervisor) wanted() *types.CredentialInfo {
	for i := range s.view.matches {
		if match := &s.view.matches[i]; s.rejections[s.view.job(match)].cause == nil {
			return match
		}
	}
	return nil
}

// retryRejected probes the newest rejected credential that is due, among those
// that would be preferred to wanted.
func (s *supervisor) retryRejected(ctx context.Context, wanted *types.CredentialInfo) {
	for i := range s.view.matches {
		match := &s.view.matches[i]
		if s.probe != nil || match == wanted {
			return
		}
		if s.reached(s.rejections[s.view.job(match)].retryAt) {
			s.probe = s.start(ctx, *match, false)
		}
	}
}

// take notes what an attempt reports.
func (s *supervisor) take(r report) {
	now := s.Clock.Now()
	switch {
	case r.from == s.probe:
		s.probe.stop()
		s.probe = nil
		s.probed(r, now)
	case r.from != s.active:
	case r.failure != nil:
		s.failed(r.from.job, r.failure, !r.from.checked.IsZero(), now)
		s.active.stop()
		// The cause may be a rotation or a deletion that no wake-up has told of yet.
		s.active, s.stale = nil, true
	case r.healthy:
		s.recovered(r.from.job)
		if r.inventory != nil {
			s.lastSync, s.inventory = now.UTC(), r.inventory
		} else if now.Sub(s.lastSync) >= time.Minute {
			s.lastSync = now.UTC() // Not for every delivery, each of which would be a write.
		}
	default:
		s.active.checked = now
		if s.failure != nil && (s.delayed != r.from.job || !s.failedInRun) {
			s.failure = nil
		}
	}
}

func (s *supervisor) probed(r report, now time.Time) {
	job := r.from.job
	switch rejected := s.rejections[job].cause != nil; {
	case r.failure != nil && r.failure.Reason == types.VendorRejected:
		s.reject(job, r.failure, now)
	case rejected && (r.failure == nil || s.wanted() == nil):
		// With nothing to fall back on, a start will find out what the trouble is now.
		s.pardon(job)
	case rejected:
		s.postpone(job, now)
	case r.failure == nil:
		s.retirement = retirement{confirmed: job}
	default:
		s.retirement = retirement{notBefore: now.Add(maxBackoff)}
	}
}

func (s *supervisor) stopAll() {
	for _, a := range []*attempt{s.active, s.probe} {
		if a != nil {
			a.stop()
		}
	}
	s.active, s.probe = nil, nil
}
