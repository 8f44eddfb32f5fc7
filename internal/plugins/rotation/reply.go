package rotation

import (
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// keepReply stores a new credential, however long that takes.
func (r *run) keepReply(ctx context.Context, intent attempt, made plugins.Made) error {
	return r.Persist(func() error {
		return r.updateAfterTerm(ctx, func(e *edit) error { return e.takeReply(intent, made) })
	})
}

// updateAfterTerm is [run.update] for the answer to the call, which only this server knows.
func (r *run) updateAfterTerm(ctx context.Context, decide func(*edit) error) error {
	err := r.Store.Rotations.KeepReply(ctx, r.Actor, r.before.stored.Plugin, r.deciding(decide))
	if errors.Is(err, errMoot) {
		return nil
	}
	return trace.Wrap(err)
}

// takeReply may find that another leader has gone on without it.
func (e *edit) takeReply(intent attempt, made plugins.Made) error {
	ledgered := e.entryNamed(intent.Name)
	if !e.awaitsReplyTo(intent) {
		if ledgered == nil || ledgered.ID != "" || made.ID == "" {
			return errMoot
		}
		ledgered.identify(made.ID, made.Expires) // It is an orphan, which is easier to find now.
		return nil
	}
	if ledgered == nil {
		ledgered = &entry{Name: intent.Name, Kind: intent.Kind}
		e.Ledger = append(e.Ledger, ledgered)
	}
	ledgered.identify(made.ID, made.Expires)
	if e.Hold != nil && e.Hold.About == intent.Replaces {
		e.Hold = nil
	}
	intent.Step = types.StepProve
	intent.Began = e.now
	intent.Expires = made.Expires
	e.Attempt = &intent
	e.setCandidate(made.Credential)
	if intent.Model.Overlaps() {
		e.reportStep(types.StepMake, e.motive(), "%s has made %s.", e.typ.Title, ledgered.describe())
	} else {
		e.reportStep(types.StepMake, e.motive(), "%s has replaced the credential.", e.typ.Title)
	}
	return nil
}

func (e *edit) awaitsReplyTo(intent attempt) bool {
	current := e.Attempt
	if intent.Model.Overlaps() {
		// Once it counts as an orphan, its revocation may be on the way.
		return current != nil && current.Name == intent.Name && current.Step == types.StepMake
	}
	// However late it is, it is the only valid secret, unless a later one is known.
	if current != nil && current.Step == types.StepProve {
		return false
	}
	return (current != nil && current.Name == intent.Name) || e.newestDigest() == intent.Replaces
}

// noteNoCredential stores that the call has failed, or that its outcome is unknown.
func (r *run) noteNoCredential(ctx context.Context, name string, failure *types.VendorError) error {
	return r.updateAfterTerm(ctx, func(e *edit) error {
		a := e.Attempt
		if a == nil || a.Name != name || a.Step != types.StepMake {
			return errMoot
		}
		if !didNothing(failure) {
			e.beginReconciling(failure.Message)
			return nil
		}
		refusal := setbackOf("No new credential was made.", failure, e.now)
		if a.Model.Overlaps() {
			e.entryNamed(name).lookOnlyOnce(e.now)
			e.failAttempt(refusal)
			return nil
		}
		// A gateway that repeats a request gets a refusal for the second, so the old one must tell.
		a.Step = types.StepReconcile
		a.Refusal = refusal
		return nil
	})
}

func (e *edit) beginReconciling(cause string) {
	a := e.Attempt
	a.Step = types.StepReconcile
	plan := "Looking for what it may have made, to remove that and ask again."
	switch a.Model {
	case types.RotationSet:
		plan = "Trying the new secret and the old one, to keep the one that works."
	case types.RotationSwap:
		plan = "It is not sent again. Trying the old credential, to see whether it has happened."
	default:
		e.change.DropCandidate = true
	}
	e.reportStep(types.StepReconcile, e.motive(), "%s The outcome of the call is unknown. %s", cause, plan)
}
