package manager

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gravitational/trace"
	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/link"
)

const (
	// storeRetry is the wait after the store has failed.
	storeRetry = 2 * time.Second
	// lastWordsTimeout is in real time. The next leader is waiting.
	lastWordsTimeout = time.Second
)

// supervisor keeps one plugin running. The package comment describes its states.
type supervisor struct {
	fleet   *fleet
	name    string
	mailbox mailbox
	// refreshing serialises the OAuth refreshes of all of this plugin's attempts.
	refreshing sync.Mutex
	// dated is the sequence number of the last credential whose expiry the vendor was asked for.
	dated atomic.Int64

	// Only [supervisor.pass] and what it calls touch the fields below.

	view *view
	// viewIsStale means that the store must be read before view is acted on.
	viewIsStale      bool
	nextLookAtDamage time.Time
	// active and probe are the attempts under way, or nil.
	active, probe *attempt
	rejections    rejections
	setback       setback
	retirement    retirement
	work          workCount
	failureRuns   map[job]*failureRun
	// failedAtWork is [services.Progress.FailedAtWork].
	failedAtWork bool
	// lastSync and stock are the latest reports of work, for the status.
	lastSync time.Time
	stock    stock
	// released are the deletions that were held and are carried out, until an event says so.
	released []types.HeldDeletion
	outbox   *outbox
	backlog  backlog
	// precedent is nil unless web pages may count as successes.
	precedent *link.Precedent
	// rotor is nil unless the plugin has been rotated at its vendor, or is to be.
	rotor *rotor
	alarm alarm
}

func newSupervisor(f *fleet, name string) *supervisor {
	s := &supervisor{fleet: f, name: name, alarm: alarm{clock: f.clock}}
	s.mailbox.reader = s.pass
	return s
}

func (s *supervisor) log() logrus.FieldLogger { return s.fleet.log.WithField("plugin", s.name) }

// pass takes in the news, acts on it, and sets the timer for the next pass.
func (s *supervisor) pass(news *mail) {
	ctx := s.fleet.term
	s.alarm.clear()
	for _, r := range news.reports {
		s.noteReport(r)
	}
	for _, done := range news.tasks {
		s.noteTaskDone(done)
	}
	err := s.refreshView(ctx, news)
	if err == nil {
		err = s.reconcile(ctx)
	}

	pluginIsGone := trace.IsNotFound(err)
	if pluginIsGone || ctx.Err() != nil {
		s.stopActive()
		s.stopProbe()
		s.storeLastWords(pluginIsGone)
		s.fleet.dismiss(s)
		return
	}
	if err != nil {
		s.retryLater(err)
	}
	s.alarm.set(func() { s.mailbox.post(mail{}) })
}

// storeLastWords stores what has been counted. After a term that was lost, as to a
// pause of this process, the time since the last write may not have been work.
func (s *supervisor) storeLastWords(pluginIsGone bool) {
	hasCounts := len(s.failureRuns) > 0 || s.work.isCounting()
	if !hasCounts || (!pluginIsGone && !s.fleet.isServerStopping()) {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(s.fleet.term), lastWordsTimeout)
	defer cancel()
	err := s.endFailureRuns(ctx, func(job) bool { return true })
	if !pluginIsGone {
		err = cmp.Or(err, s.storeCount(ctx))
	}
	s.work = workCount{}
	if err != nil {
		s.log().WithError(err).Debug("The plugin's last counts were not stored.")
	}
}

// retryLater leaves the plugin as it is after the store has failed.
func (s *supervisor) retryLater(err error) {
	// A failed guard is a concurrent change, whose own news is on its way.
	if !trace.IsCompareFailed(err) {
		s.log().WithError(err).Warn("Cannot use the store; the plugin carries on as it is.")
	}
	s.viewIsStale = true
	s.alarm.wakeOnlyAfter(storeRetry)
}

// reconcile makes the attempts, the stored status and the stored credentials
// what they should be now.
func (s *supervisor) reconcile(ctx context.Context) error {
	if s.view.plugin.Paused {
		return trace.Wrap(s.stayPaused(ctx))
	}
	if err := s.publishResumption(ctx); err != nil {
		return trace.Wrap(err)
	}
	wanted := s.wanted()
	s.restartIfAccepted()
	s.runOn(ctx, wanted)
	s.forgiveIfRunHasLasted()
	if err := s.publishStatus(ctx, wanted); err != nil {
		return trace.Wrap(err)
	}
	s.probeRejected(ctx, wanted)
	s.recheck(ctx, wanted)
	s.rotate(ctx, wanted)
	if err := s.retireSuperseded(ctx); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(s.endFailureRuns(ctx, s.isOverItsFailures))
}

// wanted is the newest match that the vendor has not rejected, or nil.
func (s *supervisor) wanted() *match {
	if s.excuse().pauses() {
		return nil
	}
	for _, m := range s.view.matches {
		if !s.rejections.has(m.job) {
			return m
		}
	}
	return nil
}

// runOn stops the plugin if it runs on anything but wanted, and starts it on
// wanted as soon as that may start.
func (s *supervisor) runOn(ctx context.Context, wanted *match) {
	if wanted == nil {
		s.stopActive()
		return
	}
	if s.active != nil && s.active.job != wanted.job {
		s.stopActive()
	}
	if s.active == nil && s.alarm.dueOrWakeAt(s.startTime(wanted.job)) {
		s.active = s.startRun(ctx, wanted)
	}
}

// probeRejected probes the newest rejected credential that is due, among those
// that would be preferred to wanted.
func (s *supervisor) probeRejected(ctx context.Context, wanted *match) {
	excuse := s.excuse()
	if s.probe != nil || excuse == beingReplaced {
		return
	}
	for _, m := range s.view.matches {
		if m == wanted || (excuse.pauses() && m != s.view.newest()) {
			return
		}
		if s.alarm.dueOrWakeAt(s.rejections.retryAt(m.job)) {
			s.probe = s.startProbe(ctx, m)
			return
		}
	}
}

func (s *supervisor) stopActive() {
	if s.active != nil {
		s.active.stop()
		s.active = nil
	}
}

func (s *supervisor) stopProbe() {
	if s.probe != nil {
		s.probe.stop()
		s.probe = nil
	}
}
