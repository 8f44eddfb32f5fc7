package manager

import (
	"math/rand/v2"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
)

const (
	minBackoff = 2 * time.Second
	maxBackoff = 5 * time.Minute
	// maxRetryAfter caps the wait that a vendor can ask for.
	maxRetryAfter = time.Hour
)

// setback holds one job back: until its turn at start-up, or after a failure that
// was no rejection.
type setback struct {
	job   job
	until time.Time
	// failure is the last one, for as long as the status should show it.
	failure  *types.VendorError
	failedAt time.Time
	// failedInRun says that it came after the check had passed.
	failedInRun bool
	// failures counts those of job in a row.
	failures int
}

func (s *setback) notBefore(j job) time.Time {
	if s.job != j {
		return time.Time{}
	}
	return s.until
}

// failureOf returns the failure that j has not got over, or nil.
func (s *setback) failureOf(j job) *types.VendorError {
	if s.job != j {
		return nil
	}
	return s.failure
}

// mayBeOverBy reports whether the failure is an outage that was last seen before
// the given time, and that the vendor has not said will last.
func (s *setback) mayBeOverBy(then time.Time) bool {
	isOutage := s.failure != nil && s.failure.Reason == types.VendorUnreachable
	return isOutage && s.failedAt.Add(s.failure.RetryAfter).Before(then)
}

func (s *setback) delay(j job, until time.Time) {
	s.job = j
	s.until = until
}

// backOff waits twice as long as the last time, with jitter, or as long as the vendor asks.
func (s *setback) backOff(j job, failure *types.VendorError, now time.Time) {
	if s.job != j {
		s.failures = 0
	}
	longest := backoffAfter(s.failures)
	jittered := longest/2 + rand.N(longest/2)
	asked := min(failure.RetryAfter, maxRetryAfter)
	s.delay(j, now.Add(max(jittered, asked)))
	s.failure = failure
	s.failedAt = now
	s.failures++
}

// noteCheckPassed drops the failure, unless j had passed its check the last time too.
func (s *setback) noteCheckPassed(j job) {
	provesNothing := s.job == j && s.failedInRun
	if !provesNothing {
		s.failure = nil
	}
}

func (s *setback) clear() {
	s.failure = nil
	s.failures = 0
}

// backoffAfter doubles with each earlier failure.
func backoffAfter(failures int) time.Duration {
	const maxDoublings = 16 // Beyond the limit, and far from an overflow.
	return min(minBackoff<<min(failures, maxDoublings), maxBackoff)
}
