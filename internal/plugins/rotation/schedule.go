package rotation

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/window"
)

const (
	day = 24 * time.Hour
	// A rotation starts between these parts of "every" ahead of that age. So it is over in
	// time, and plugins that were created together drift apart.
	leastLead, mostLead = 0.01, 0.05
	// expiryMargin is ahead of the first warning of an expiry. A short-lived credential
	// is rotated with a third of its life left.
	expiryMargin = 35 * day
	// minGap keeps a vendor that gives absurd expiries from causing a stream of rotations.
	minGap = 10 * time.Minute
	// jumpRecheck is how soon to look again while the clock is in doubt.
	jumpRecheck = 10 * time.Minute
)

// lifetime is that of a new credential: one whole rotation can fail before an expiry is even near.
func lifetime(policy types.RotationPolicy) time.Duration {
	if policy.Every == 0 {
		return 365 * day
	}
	return 2*policy.Every + policy.OverlapOrDefault() + expiryMargin
}

// reschedule works out the due time if what that depends on has changed.
func (e *edit) reschedule() {
	newest := e.newest()
	if !e.policy.AtVendor || len(e.matches) == 0 {
		e.Schedule = schedule{}
		return
	}
	basis := fmt.Sprint(newest.Sequence, newest.Metadata.Expires.Unix(), e.policy.Every, e.policy.Window)
	if basis == e.Schedule.Basis {
		return
	}
	if hasGoneBack := newest.Sequence < e.Schedule.Sequence; hasGoneBack {
		e.postpone()
	}
	e.Schedule.Sequence = newest.Sequence
	e.Schedule.Basis = basis
	e.Schedule.Due = e.dueTime(newest, spread(e.name(), newest.Sequence))
}

// dueTime is zero for a credential that may get as old as it likes, and never expires.
func (s *Snapshot) dueTime(c types.CredentialInfo, spread float64) time.Time {
	var due time.Time
	if every := s.policy.Every; every > 0 {
		due = c.Created.Add(every - part(every, leastLead+spread*(mostLead-leastLead)))
	}
	if expires := c.Metadata.Expires; !expires.IsZero() {
		margin := min(expiryMargin, expires.Sub(c.Created)/3)
		inTime := later(expires.Add(-margin), s.Last.Add(minGap))
		if due.IsZero() || inTime.Before(due) {
			due = inTime
		}
	}
	if due.IsZero() {
		return due
	}
	return intoWindow(s.window, c.Created, due, spread).UTC()
}

// intoWindow moves due back into the window's last opening, as the next one would be too
// late. It leaves a due time whose credential would lose more than half its time that way.
func intoWindow(w window.Window, created, due time.Time, spread float64) time.Time {
	opening, found := w.Previous(due)
	if !found || due.Before(opening.Until) {
		return due
	}
	moved := opening.From.Add(part(opening.Until.Sub(opening.From), spread/2))
	if moved.Sub(created) < due.Sub(created)/2 {
		return due
	}
	return moved
}

// spread is a number from 0 to 1 that is the same on every server.
func spread(plugin string, sequence int64) float64 {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s/%d", plugin, sequence))
	return float64(binary.BigEndian.Uint32(sum[:])) / (1 << 32)
}

func part(d time.Duration, share float64) time.Duration { return time.Duration(float64(d) * share) }

// postpone keeps the schedule from undoing at once what a person has just done.
func (e *edit) postpone() {
	pause := day
	if e.policy.Every > 0 {
		pause = min(pause, e.policy.Every)
	}
	e.Schedule.NotBefore = e.now.Add(pause)
}

// dueAt is when the schedule calls for a rotation, whatever the window says.
func (s *Snapshot) dueAt() (_ time.Time, ever bool) {
	return later(s.Schedule.Due, s.Schedule.NotBefore), !s.Schedule.Due.IsZero()
}

// inWindow is at if the window allows that, or has since; otherwise when it next opens.
func (s *Snapshot) inWindow(at, now time.Time) time.Time {
	opens := s.window.Next(later(at, now))
	if opens.After(now) {
		return opens
	}
	return at
}

// startAt is when the goal's next attempt may start.
func (s *Snapshot) startAt(now time.Time) time.Time {
	if s.Goal.Request != "" {
		return s.Goal.Setback.RetryAt
	}
	return s.inWindow(s.Goal.Setback.RetryAt, now)
}

// revokeAt is when the next old credential may be revoked, if the plugin goes on working.
func (s *Snapshot) revokeAt(work Work, now time.Time) (_ time.Time, counting bool) {
	if s.Handover == nil || work.Since.IsZero() {
		return time.Time{}, false
	}
	at := later(work.Since.Add(s.overlap()), s.Handover.Setback.RetryAt)
	if isUrgent := s.Handover.Overlap > 0; isUrgent {
		return at, true
	}
	return s.inWindow(at, now), true
}

// scheduledAt is when the schedule sets a goal. A rotation waits for the last one to
// end, unless that is stuck: its credential must not grow old for the sake of that.
func (s *Snapshot) scheduledAt(work Work, now time.Time) (_ time.Time, comes bool) {
	due, ever := s.dueAt()
	lastIsUnderWay := s.Handover != nil && s.Handover.Setback.Count == 0
	if !ever || s.Goal != nil || s.Attempt != nil || s.Hold != nil || lastIsUnderWay {
		return time.Time{}, false
	}
	return s.inWindow(due.Add(work.ClockAhead), now), true
}

// nextNews is when the mere passing of time gives [edit.settle] something to do.
func (s *Snapshot) nextNews(work Work, now time.Time) (_ time.Time, comes bool) {
	if s.Hold != nil {
		return s.Hold.ReplyBy, !s.Hold.ReplyBy.IsZero()
	}
	at, comes := s.scheduledAt(work, now)
	if comes && work.ClockAhead > 0 {
		at = earlier(at, now.Add(jumpRecheck))
	}
	return at, comes
}
