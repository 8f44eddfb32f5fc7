package rotation

import (
	"context"
	"fmt"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// makeTimeout is in real time. It runs from before the intent is stored, so that a
// server that was paused since sends nothing.
const makeTimeout = 45 * time.Second

const cannotStart = "The rotation cannot start."

// start makes one attempt to get a new credential.
func (r *run) start(ctx context.Context) error {
	s := r.before
	rotator, obstacle := s.rotator()
	if obstacle != "" {
		return r.failStart(ctx, setback{Message: obstacle})
	}
	current, err := r.read(ctx, s.newest().Metadata.Name, "to make its successor")
	if err != nil {
		return trace.Wrap(err)
	}
	listed, err := r.preflight(ctx, rotator, current)
	failure, err := sortError(err)
	if err != nil {
		return trace.Wrap(err)
	}
	if failure != nil {
		return r.failStart(ctx, setbackOf(cannotStart, failure, r.Clock.Now()))
	}
	order, err := pluginhost.NewOrder(rotator, current, s.newName(), r.Clock.Now(), lifetime(s.policy))
	if err != nil {
		return trace.Wrap(err)
	}

	deadline := time.Now().Add(makeTimeout)
	r.unsent = order.Name
	intent, err := r.intend(ctx, rotator, order, s.survey(listed, current))
	if err != nil || intent == nil {
		return trace.Wrap(err)
	}
	r.unsent = ""
	r.Intended()

	// From here the vendor may act at any moment, so nothing interrupts.
	ctx = context.WithoutCancel(ctx)
	call, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	made, failure := r.holding(current).Make(call, rotator, order)
	if failure != nil {
		return r.noteNoCredential(ctx, order.Name, failure)
	}
	return r.keepReply(ctx, *intent, made)
}

// rotator returns the one for the newest match, or what keeps that from being rotated.
func (s *Snapshot) rotator() (_ plugins.Rotator, obstacle string) {
	rotator, err := s.typ.Rotator(s.newest().Kind, s.policy)
	switch {
	case err != nil:
		return rotator, err.Error()
	case len(s.stored.Credentials) >= types.MaxCredentialsPerPlugin:
		return rotator, cannotStart + " The plugin has as many credentials as it may; delete old ones."
	}
	return rotator, ""
}

// preflight makes only harmless calls. Before a credential is replaced they show that it
// is still the live one: a swap with a dead one can end its successor too.
func (r *run) preflight(
	ctx context.Context, rotator plugins.Rotator, current types.Credential,
) ([]plugins.Listed, error) {
	if !rotator.Model.Overlaps() {
		if err := r.requireUnshared(ctx); err != nil {
			return nil, trace.Wrap(err)
		}
	}
	if err := r.confirmInUse(ctx, current); err != nil {
		return nil, trace.Wrap(err)
	}
	return r.holding(current).Preflight(ctx, rotator)
}

// confirmInUse logs in with the credential that the plugin runs on, which may be idle.
func (r *run) confirmInUse(ctx context.Context, current types.Credential) error {
	failure, err := r.login(ctx, current)
	if failure == nil {
		return trace.Wrap(err)
	}
	if isRejection(failure) {
		r.outcome.Rejection = failure
	}
	return failure
}

func (r *run) requireUnshared(ctx context.Context) error {
	newest := r.before.newest()
	if newest.Generated {
		return nil
	}
	sharer, err := r.Store.Rotations.SharedWith(ctx, r.before.stored.Plugin, newest.Metadata.Name)
	if err != nil || sharer == "" {
		return trace.Wrap(err)
	}
	return &types.VendorError{
		Reason:  types.VendorRefused,
		Message: fmt.Sprintf("Plugin %s has the same secret, which this would end.", sharer),
		Hint:    "Give each plugin a credential of its own.",
	}
}

// isStillWanted holds if nothing has happened that the start was not chosen on.
func (r *run) isStillWanted(e *edit) bool {
	sameCredential := e.newest().Sequence == r.before.newest().Sequence
	return e.Goal != nil && e.Attempt == nil && e.mayAct() && sameCredential && e.policy == r.before.policy
}

func (r *run) failStart(ctx context.Context, failure setback) error {
	return r.update(ctx, func(e *edit) error {
		if !r.isStillWanted(e) {
			return errMoot
		}
		e.failAttempt(failure)
		return nil
	})
}

// intend stores the order. The attempt is nil if the vendor's list has stopped the rotation.
func (r *run) intend(
	ctx context.Context, rotator plugins.Rotator, order plugins.Order, seen survey,
) (intent *attempt, _ error) {
	err := r.update(ctx, func(e *edit) error {
		intent = nil
		if !r.isStillWanted(e) {
			return errMoot
		}
		if e.adopt(seen); e.Hold != nil {
			return nil
		}
		intent = &attempt{
			Name:     order.Name,
			Kind:     rotator.Kind,
			Model:    rotator.Model,
			Replaces: e.newestDigest(),
			Step:     types.StepMake,
			Began:    e.now,
		}
		e.Attempt = intent
		e.Ledger = append(e.Ledger, &entry{Name: order.Name, Kind: rotator.Kind})
		if _, _, secret := order.Credential.Parts(); !secret.IsZero() {
			e.setCandidate(order.Credential)
		}
		e.reportStep(types.StepIntend, e.motive(),
			"Asking %s for a successor of %s.", e.typ.Title, e.newest().Metadata.Name)
		return nil
	})
	return intent, trace.Wrap(err)
}

func (e *edit) setCandidate(credential types.Credential) {
	e.change.Candidate = &credential
	e.Attempt.Candidate = lineup.Digest(e.stored.Plugin.Label(), credential)
}
