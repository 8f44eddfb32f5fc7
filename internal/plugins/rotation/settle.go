package rotation

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
)

// maxLostReplies is how many attempts in a row are made at once, before a pause.
const maxLostReplies = 3

func (r *run) settle(ctx context.Context) error {
	return r.update(ctx, func(e *edit) error {
		e.settle(r.work, r.unsent)
		if !e.changesState() {
			return errMoot
		}
		return nil
	})
}

// settle brings the state in line with all that has happened outside of the engine.
// It calls no vendor. unsent is [Engine.unsent].
func (e *edit) settle(work Work, unsent string) {
	e.reschedule()
	e.noticeRestore()
	e.takeUpRequest(work)
	e.reviewHold()
	e.reviewGoal()
	e.reviewAttempt(work, unsent)
	e.reviewLeftovers()
	e.reviewHandover()
	e.reviewLedger()
	if at, comes := e.scheduledAt(work, e.now); comes && !at.After(e.now) {
		e.Goal = &goal{Replaces: e.newestDigest()}
	}
}

func (e *edit) noticeRestore() {
	isFirst := e.stored.State == nil && !e.stored.Damaged
	wasRestored := !isFirst && e.Timeline != e.stored.Timeline
	e.Timeline = e.stored.Timeline
	if wasRestored {
		e.Settling = settling{} // What is rejected now has more likely been replaced since.
	}
	wouldAct := e.policy.AtVendor || e.Goal != nil || e.Handover != nil || len(e.orphans()) > 0
	switch {
	case e.stored.Damaged:
		e.Request = e.stored.Plugin.Rotating.Request.ID // It may have been carried out.
		e.holdFor(hold{Message: "The record of its rotations was damaged, so Plugsafe no longer knows " +
			"which credentials it made. " + e.howToResume()})
	case wasRestored && wouldAct && e.Hold == nil:
		e.holdFor(hold{Message: "The store was restored, and the vendor may have moved on since. " + e.howToResume()})
	}
}

func (e *edit) howToResume() string {
	return fmt.Sprintf("Rotation waits for a person. Compare the credentials at the vendor, "+
		"and then run: plugsafe rotate %s --resume", e.name())
}

func (e *edit) reviewHold() {
	switch h := e.Hold; {
	case h == nil:
	case h.About != "" && len(e.matches) > 0 && e.newestDigest() != h.About:
		e.Hold = nil
	case !e.now.Before(h.ReplyBy):
		h.ReplyBy = time.Time{}
	}
}

func (e *edit) reviewGoal() {
	if e.Goal == nil {
		return
	}
	due, ever := e.dueAt()
	isStillDue := ever && (e.Attempt != nil || !due.After(e.now))
	switch {
	case e.Goal.Replaces != e.newestDigest():
		e.report(events.RotationDone, e.motive(), "It was called off, as a person has changed the credential.")
	case e.Goal.Request == "" && !isStillDue:
		e.report(events.RotationDone, e.motive(), "It was called off, as the policy has changed.")
	default:
		return
	}
	e.Goal = nil
}

func (e *edit) reviewAttempt(work Work, unsent string) {
	a := e.Attempt
	if a == nil {
		return
	}
	if a.Step == types.StepMake && a.Name == unsent {
		e.forget(e.entryNamed(a.Name))
		e.endAttempt()
		return
	}
	if a.Step == types.StepMake { // No task is under way, so the call was an earlier leader's.
		a.Inherited = true
		e.beginReconciling("The server that sent the call has stopped leading.")
	}
	if a.Model.Overlaps() {
		e.reviewOverlappingAttempt()
		return
	}
	// Its secret may be the only valid one, until the plugin works on a person's.
	if e.newestDigest() != a.Replaces && e.runsOnNewest(work) {
		e.endAttempt()
	}
}

func (e *edit) reviewOverlappingAttempt() {
	if e.Goal == nil || e.Goal.Replaces != e.Attempt.Replaces {
		e.endAttempt()
		return
	}
	orphan := e.entryNamed(e.Attempt.Name)
	isReconciled := orphan == nil || orphan.Misses >= missesBeforeAnother
	if e.Attempt.Step != types.StepReconcile || !isReconciled {
		return
	}
	e.endAttempt()
	e.Goal.Lost++
	if e.Goal.Lost >= maxLostReplies {
		e.failAttempt(setback{Message: fmt.Sprintf(
			"%s did not answer %d requests for a new credential as it should. Check the network and its status.",
			e.typ.Title, maxLostReplies)})
	}
}

// reviewLeftovers drops those that a person has dealt with, and hands over those that
// one has consented to since.
func (e *edit) reviewLeftovers() {
	e.Leftovers = slices.DeleteFunc(e.Leftovers, func(l leftover) bool {
		_, isStored := e.matchWith(l.Sequence)
		return !isStored || l.Sequence == e.newest().Sequence
	})
	if e.Handover != nil || e.Goal != nil || !e.policy.AtVendor || !e.policy.RevokePasted {
		return
	}
	var old []int64
	for _, l := range e.Leftovers {
		if l.NeedsConsent {
			old = append(old, l.Sequence)
		}
	}
	if len(old) > 0 {
		e.beginHandover(motive{}, e.newest().Sequence, old)
	}
}

func (e *edit) reviewHandover() {
	h := e.Handover
	if h == nil {
		return
	}
	h.Old = slices.DeleteFunc(h.Old, func(sequence int64) bool {
		_, isStored := e.matchWith(sequence)
		return !isStored
	})
	switch {
	case e.newest().Sequence < h.New:
		e.report(events.RotationDone, h.motive, "The plugin has left the new credential, so the old one stays.")
	case h.Request == "" && !e.policy.AtVendor:
		e.report(events.RotationDone, h.motive, "It was turned off, so the old credential is not revoked.")
	case len(h.Old) == 0:
		e.reportDone(h.motive, e.newest().Metadata.Name)
	default:
		return
	}
	e.Handover = nil
}

func (e *edit) reportDone(why motive, credential string) {
	message := "The plugin has moved to " + credential + "."
	if len(e.Leftovers) > 0 {
		message += " An old credential is left for a person to revoke."
	}
	e.report(events.RotationDone, why, message)
}

// reviewLedger forgets what the vendor has ended by itself, and the oldest of what it never listed.
func (e *edit) reviewLedger() {
	dormant := 0
	for _, made := range slices.Backward(slices.Clone(e.Ledger)) {
		if made.isDormant() {
			dormant++
		}
		isAttempted := e.Attempt != nil && e.Attempt.Name == made.Name
		wasReplaced := !e.outlivesSuccessor(made) && e.isOrphan(made) && !isAttempted
		if wasReplaced || (made.isDormant() && dormant > remembered) {
			e.forget(made)
		}
	}
}
