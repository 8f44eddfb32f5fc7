package rotation

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	proofs = 3
	// proofGap lets the logins reach several of the vendor's servers.
	proofGap = 2 * time.Second
	// patience is how long a vendor may take to know a new credential everywhere.
	patience = 15 * time.Minute
	// patienceAlone is less, as the plugin has nothing else to run on meanwhile.
	patienceAlone = 2 * time.Minute
)

var (
	proofWaits = waits{
		2 * time.Second, 3 * time.Second, 5 * time.Second, 10 * time.Second, 20 * time.Second, time.Minute,
	}
	// passwordWaits make five tries in all, as more could lock the account.
	passwordWaits = waits{10 * time.Second, time.Minute, 4 * time.Minute, 10 * time.Minute}
)

// prove logs in once with the candidate.
func (r *run) prove(ctx context.Context) error {
	a := r.before.Attempt
	if a.Refusal.Message != "" {
		return r.confirmRefusal(ctx)
	}
	candidate, err := r.readCandidate(ctx)
	if trace.IsNotFound(err) || errors.Is(err, services.ErrUnreadable) {
		return r.updateAttempt(ctx, func(e *edit) {
			e.failAttempt(setback{Message: "The stored record of the new credential is damaged."})
		})
	}
	if err != nil {
		return trace.Wrap(err)
	}
	failure, err := r.login(ctx, candidate)
	switch {
	case err != nil:
		return trace.Wrap(err)
	case failure == nil:
		return r.updateAttempt(ctx, (*edit).countProof)
	case a.Model.Overlaps():
		return r.updateAttempt(ctx, func(e *edit) { e.retryOrWithdraw(failure) })
	}
	return r.weighReplacement(ctx, failure)
}

func (r *run) readCandidate(ctx context.Context) (types.Credential, error) {
	s := r.before
	handle, err := r.Store.Rotations.OpenCandidate(ctx, r.Actor, s.stored.Plugin, s.Attempt.Name, "to prove it")
	if err != nil {
		return types.Credential{}, trace.Wrap(err)
	}
	return handle.Read(ctx)
}

// updateAttempt stores what a login has shown, unless the attempt has moved on since.
func (r *run) updateAttempt(ctx context.Context, change func(*edit)) error {
	return r.update(ctx, func(e *edit) error {
		was, is := r.before.Attempt, e.Attempt
		if is == nil || is.Name != was.Name || is.Step != was.Step || is.Proofs != was.Proofs {
			return errMoot
		}
		// What a person has done meanwhile may call it off.
		hasNews := e.Request != e.stored.Plugin.Rotating.Request.ID || e.newestDigest() != r.before.newestDigest()
		if hasNews {
			return errMoot
		}
		change(e)
		return nil
	})
}

func (e *edit) countProof() {
	a := e.Attempt
	a.Step = types.StepProve
	a.Proofs++
	a.NotBefore = e.now
	if a.Model.Overlaps() { // Otherwise the plugin is waiting.
		a.NotBefore = e.now.Add(proofGap)
	}
	if a.Proofs < proofs && !a.Overtime { // In overtime the plugin is down, and one must do.
		return
	}
	if a.Proofs == proofs {
		e.reportStep(types.StepProve, e.motive(), "%d fresh logins in a row have worked.", proofs)
	}
	if !a.Model.Overlaps() {
		e.change.Remove = e.namesOf(a.Replaces)
		e.change.Reason = "as the vendor has replaced it"
	}
	e.switchOver()
}

func (a *attempt) deadline() time.Time { return a.Began.Add(patience) }

// tryAgain follows a login that has settled nothing. Only one that was rejected counts
// towards a lock-out.
func (a *attempt) tryAgain(now time.Time, wasRejected bool) {
	a.NotBefore = now.Add(proofWaits.after(a.Tries))
	if wasRejected && a.Kind == types.CredentialBasicAuth {
		a.NotBefore = now.Add(passwordWaits.after(a.Rejections))
		a.Rejections++
	}
	if now.Before(a.deadline()) {
		a.NotBefore = earlier(a.NotBefore, a.deadline())
	}
	a.Proofs = 0
	a.Tries++
}

func (e *edit) retryOrWithdraw(failure *types.VendorError) {
	if e.now.Before(e.Attempt.deadline()) {
		e.Attempt.tryAgain(e.now, isRejection(failure))
		return
	}
	e.failAttempt(setback{Message: fmt.Sprintf("The new credential did not work within %s, and is withdrawn. %s",
		text.Duration(patience), failure.Message)})
}

// switchOver makes the candidate the plugin's newest match.
func (e *edit) switchOver() {
	a, why := e.Attempt, e.motive()
	sequence := e.stored.NextSequence
	if made := e.entryNamed(a.Name); made != nil {
		made.Digest = a.Candidate
		made.Sequence = sequence
	}
	e.Attempt = nil
	e.Goal = nil
	e.Last = e.now
	e.Schedule.NotBefore = time.Time{}

	message := "The plugin moves to it. The old one has ended."
	e.Settling = settling{Sequence: sequence, Until: e.now.Add(patienceAlone), Alone: true}
	if a.Model.Overlaps() {
		e.Settling = settling{Sequence: sequence, Until: a.deadline()}
		e.beginHandover(why, sequence, e.sequencesOfMatches())
		message = fmt.Sprintf("The plugin moves to it. The old one stays valid until the new one has worked for %s.",
			text.Days(e.overlap()))
	}
	e.change.Promote = &services.Promotion{Expires: a.Expires}
	e.reportStep(types.StepSwitch, why, "%s", message)
	if !a.Model.Overlaps() && len(e.change.Remove) > 0 {
		e.reportDone(why, "the new credential")
	}
}

func (s *Snapshot) sequencesOfMatches() []int64 {
	sequences := make([]int64, len(s.matches))
	for i, match := range s.matches {
		sequences[i] = match.Sequence
	}
	return sequences
}

// beginHandover gives the leftovers among old another chance.
func (e *edit) beginHandover(why motive, successor int64, old []int64) {
	e.Handover = &handover{motive: why, New: successor, Old: old}
	e.Leftovers = slices.DeleteFunc(e.Leftovers, func(l leftover) bool { return slices.Contains(old, l.Sequence) })
}
