package rotation

import (
	"context"
	"fmt"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
)

// This file is for the models in which the new credential replaces the old one at once.
// There, only logins show what the vendor has done.

const (
	// swapPatience is how long a swap may be on its way, or take to reach all servers.
	swapPatience = 5 * time.Minute
	// lateReply is how long after its call a deposed leader is expected to store the reply.
	lateReply = makeTimeout + 15*time.Second
)

// verdict is what a login has shown of the credential that is being replaced.
type verdict int

const (
	unknown verdict = iota
	alive
	dead
)

// tryOld does not present one that was rejected again, as that could lock the account.
func (r *run) tryOld(ctx context.Context) (verdict, error) {
	a := r.before.Attempt
	names := r.before.namesOf(a.Replaces)
	if a.OldIsDead || len(names) == 0 {
		return dead, nil
	}
	old, err := r.read(ctx, names[0], "to see whether the vendor has replaced it")
	if err != nil {
		return unknown, trace.Wrap(err)
	}
	failure, err := r.login(ctx, old)
	switch {
	case isRejection(failure):
		return dead, nil
	case failure != nil || err != nil:
		return unknown, trace.Wrap(err)
	}
	return alive, nil
}

// confirmRefusal believes the vendor's refusal if the old credential still works.
func (r *run) confirmRefusal(ctx context.Context) error {
	old, err := r.tryOld(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	return r.updateAttempt(ctx, func(e *edit) {
		a := e.Attempt
		switch old {
		case alive:
			e.failAttempt(a.Refusal)
		case dead:
			a.OldIsDead = true
			a.Refusal = setback{}
			e.beginReconciling(e.typ.Title + " refused the call, and yet rejects the old credential.")
		default:
			e.awaitVerdict(false)
		}
	})
}

func (e *edit) awaitVerdict(wasRejected bool) {
	e.Attempt.Overtime = !e.now.Before(e.Attempt.deadline())
	e.Attempt.tryAgain(e.now, wasRejected)
}

// weighReplacement deals with a login that has failed with the candidate. That is
// dropped only if it is rejected to the end, while the old one works.
func (r *run) weighReplacement(ctx context.Context, failure *types.VendorError) (err error) {
	old := unknown
	if failure.Reason != types.VendorUnreachable {
		if old, err = r.tryOld(ctx); err != nil {
			return trace.Wrap(err)
		}
	}
	return r.updateAttempt(ctx, func(e *edit) {
		a := e.Attempt
		a.OldIsDead = a.OldIsDead || old == dead
		isOver := !e.now.Before(a.deadline())
		isKnownToVendor := failure.Reason == types.VendorForbidden
		switch {
		case old == dead && (isOver || isKnownToVendor):
			why := e.motive()
			e.switchOver()
			e.Settling = settling{}
			e.report(events.RotationFail, why,
				"Neither the old credential nor the new one works, and both are kept. "+failure.Message)
		case old == alive && isOver && isRejection(failure):
			e.giveUpReplacement(fmt.Sprintf("After %s, %s accepts the old credential and not the new one.",
				text.Duration(patience), e.typ.Title))
		default:
			e.awaitVerdict(isRejection(failure))
		}
	})
}

func (e *edit) giveUpReplacement(finding string) {
	if e.Attempt.Model == types.RotationSet {
		e.failAttempt(setback{Message: finding})
		return
	}
	e.endSwap(hold{Message: fmt.Sprintf("%s Plugsafe does not send a swap twice by itself. "+
		"To try again, run: plugsafe rotate %s --at-vendor", finding, e.name())})
}

func (e *edit) endSwap(h hold) {
	h.About = e.Attempt.Replaces
	e.holdFor(h)
	e.endAttempt()
	e.Goal = nil
}

// probeSwap finds out whether a swap has happened, by a call that is harmless either way.
func (r *run) probeSwap(ctx context.Context) error {
	if r.before.Attempt.Refusal.Message != "" {
		return r.confirmRefusal(ctx)
	}
	old, err := r.tryOld(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	return r.updateAttempt(ctx, func(e *edit) {
		switch {
		case old == dead:
			e.endSwap(e.lockedOut())
		case old == alive && e.now.Sub(e.Attempt.Began) >= swapPatience:
			e.giveUpReplacement("A swap got no answer, and the old credential still works.")
		default:
			e.awaitVerdict(false)
		}
	})
}

func (e *edit) lockedOut() hold {
	h := hold{LockedOut: true}
	h.Message = fmt.Sprintf("%s has replaced the credential, and the reply with the new one was lost. "+
		"The plugin is locked out. Get another secret at the vendor, and run: plugsafe rotate %s",
		e.typ.Title, e.name())
	if replyBy := e.Attempt.Began.Add(lateReply); e.Attempt.Inherited && e.now.Before(replyBy) {
		h.ReplyBy = replyBy
	}
	return h
}
