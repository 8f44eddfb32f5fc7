package rotation

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
)

// revocation is the end of one old credential, after the overlap.
type revocation struct {
	*run
	old    types.CredentialInfo
	digest string
}

func (r *run) revoke(ctx context.Context) error {
	s := r.before
	old, _ := s.matchWith(s.Handover.Old[0])
	v := revocation{run: r, old: old, digest: s.digestOf(old)}
	if v.livesOnInATwin(s) {
		return v.conclude(ctx, func(e *edit) { v.remove(e, "as another credential has its secret") })
	}
	if _, canRevoke := s.revoker(old.Kind); !canRevoke {
		return v.conclude(ctx, func(e *edit) { v.leave(e, finding{why: "It is of another kind than the new one."}) })
	}

	failure, err := sortError(v.atVendor(ctx))
	if failure == nil {
		return trace.Wrap(err)
	}
	return v.conclude(ctx, func(e *edit) { v.fail(e, failure) })
}

// livesOnInATwin holds if a credential that is to stay has the same secret.
func (v revocation) livesOnInATwin(s *Snapshot) bool {
	return slices.ContainsFunc(s.stored.Credentials, func(c types.CredentialInfo) bool {
		return s.digestOf(c) == v.digest && !slices.Contains(s.Handover.Old, c.Sequence)
	})
}

func (v revocation) atVendor(ctx context.Context) error {
	visit, err := v.visit(ctx, v.old.Kind, "to revoke "+v.old.Metadata.Name)
	if err != nil {
		return trace.Wrap(err)
	}
	found, err := v.identify(ctx, visit.seen)
	if err != nil {
		return trace.Wrap(err)
	}
	mayHaveBeenSent := v.before.Handover.Target != nil
	send := false
	err = v.conclude(ctx, func(e *edit) { send = v.aim(e, visit.seen, found) })
	if err != nil || !send {
		return trace.Wrap(err)
	}

	known, err := visit.instance.Revoke(ctx, visit.rotator, found.id)
	if failure, _ := sortError(err); failure != nil && didNothing(failure) && !mayHaveBeenSent {
		return v.conclude(ctx, func(e *edit) {
			e.Handover.Target = nil // A rollback is safe again.
			v.fail(e, failure)
		})
	}
	if err == nil && !known {
		err = v.requireDead(ctx)
	}
	if err != nil {
		return trace.Wrap(err)
	}
	return v.update(ctx, func(e *edit) error { return v.noteRevoked(e, found.id) })
}

// conclude stores a decision, if all that the revocation was chosen on still holds. As the
// write is guarded on the plugin's record, a rollback comes either before it or too late.
func (v revocation) conclude(ctx context.Context, decide func(*edit)) error {
	return v.update(ctx, func(e *edit) error {
		was := v.before
		_, isStored := e.matchWith(v.old.Sequence)
		samePlugin := e.stored.Plugin.Metadata.Revision == was.stored.Plugin.Metadata.Revision
		sameCredentials := e.newest().Sequence == was.newest().Sequence && isStored
		if e.Handover == nil || !e.mayAct() || !samePlugin || !sameCredentials {
			return errMoot
		}
		decide(e)
		return nil
	})
}

// aim stores the ID to revoke, and reports whether there is one.
func (v revocation) aim(e *edit, seen survey, found finding) bool {
	if found.id != "" {
		seen.stored[found.id] = v.old.Metadata.Name
	}
	e.adopt(seen)
	switch {
	case e.Hold != nil:
		return false
	case found.isDead:
		v.remove(e, "as the vendor no longer accepts it")
		return false
	case found.why != "":
		v.leave(e, found)
		return false
	}
	if e.Handover.Target == nil && e.Handover.Setback.Count == 0 {
		e.reportStep(types.StepRevoke, e.Handover.motive, "The plugin has worked on %s for %s. Revoking %s.",
			e.newest().Metadata.Name, text.Days(e.overlap()), v.old.Metadata.Name)
	}
	e.Handover.Target = &target{Digest: v.digest, ID: found.id}
	return true
}

// noteRevoked holds whatever has happened meanwhile. The record goes, unless the plugin has
// come back to it: then the status shows what is wrong.
func (v revocation) noteRevoked(e *edit, id string) error {
	if e.Handover == nil || e.Handover.Target == nil {
		return errMoot
	}
	atVendor := shown(id, "", time.Time{})
	if made := e.entryOf(v.digest); made != nil {
		atVendor.Name = made.Name
	}
	// Whoever has hurried this revocation with a later request is to see it.
	revoked := e.event(events.CredentialsRevoke, cmp.Or(e.motive(), e.Handover.motive),
		fmt.Sprintf("%s, known there as %s", v.old.Metadata.Name, lineup.AtVendor(atVendor)))
	revoked.Name = v.old.Metadata.Name
	e.change.Events = append(e.change.Events, revoked)
	e.noteRevoked(id)
	v.moveOn(e)
	if e.newestDigest() != v.digest {
		e.change.Remove = e.namesOf(v.digest)
		e.change.Reason = "as it is revoked at the vendor"
	}
	return nil
}

func (v revocation) remove(e *edit, reason string) {
	e.change.Remove = []string{v.old.Metadata.Name}
	e.change.Reason = reason
	v.moveOn(e)
}

// leave keeps the record, and with it a warning, until a person has dealt with it.
func (v revocation) leave(e *edit, found finding) {
	name := v.old.Metadata.Name
	known := ""
	if found.id != "" {
		known = ", as ID " + shown(found.id, "", time.Time{}).ID
	}
	message := fmt.Sprintf("Credential %s is still valid at the vendor%s. %s "+
		"Once nothing uses it, revoke it there and run: plugsafe rm credentials/%s", name, known, found.why, name)
	left := leftover{Sequence: v.old.Sequence, Message: message, NeedsConsent: found.needsConsent}
	e.Leftovers = append(e.Leftovers, left)
	e.report(events.RotationFail, e.Handover.motive, message)
	v.moveOn(e)
}

func (v revocation) moveOn(e *edit) {
	h := e.Handover
	h.Old = slices.DeleteFunc(h.Old, func(sequence int64) bool { return sequence == v.old.Sequence })
	h.Target = nil
	h.Setback = setback{}
}

func (v revocation) fail(e *edit, failure *types.VendorError) {
	what := fmt.Sprintf("Credential %s is not revoked yet.", v.old.Metadata.Name)
	e.backOff(&e.Handover.Setback, setbackOf(what, failure, e.now), revocationWaits, e.Handover.motive)
}
