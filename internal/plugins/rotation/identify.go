package rotation

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// finding is which of the vendor's credentials an old one is.
type finding struct {
	id string
	// isDead means that the vendor rejects it already.
	isDead bool
	// why says why Plugsafe must leave it to a person.
	why          string
	needsConsent bool
}

func (v revocation) identify(ctx context.Context, seen survey) (finding, error) {
	s := v.before
	if aimed := s.Handover.Target; aimed != nil && aimed.Digest == v.digest {
		return finding{id: aimed.ID}, nil
	}
	made := s.entryOf(v.digest)
	if made == nil {
		return v.identifyPasted(ctx, seen)
	}
	if id := idOf(made, seen); id != "" {
		return finding{id: id}, nil
	}
	return finding{isDead: true}, trace.Wrap(v.requireDead(ctx))
}

// idOf is empty if the vendor neither told it nor lists the entry.
func idOf(made *entry, seen survey) string {
	i := slices.IndexFunc(seen.listed, func(l plugins.Listed) bool { return l.Name == made.Name })
	if made.ID != "" || i < 0 {
		return made.ID
	}
	return seen.listed[i].ID
}

// identifyPasted is for a credential whose ID Plugsafe was never told. What looks like it
// is someone else's if the real one is gone, or is not listed yet.
func (v revocation) identifyPasted(ctx context.Context, seen survey) (finding, error) {
	s := v.before
	secret, failure, err := v.tryOld(ctx)
	switch {
	case err != nil:
		return finding{}, trace.Wrap(err)
	case isRejection(failure):
		return finding{isDead: true}, nil
	case failure != nil && failure.Reason != types.VendorForbidden:
		return finding{}, failure
	case !s.isCurrent(seen):
		return finding{}, v.lagging("does not list the new credential yet")
	}

	candidates := s.candidatesFor(seen.listed, secret)
	switch {
	case len(candidates) == 0:
		return finding{why: "Plugsafe cannot tell which one it is there."}, nil
	case len(candidates) > 1:
		return finding{why: fmt.Sprintf("It could be any of %d there.", len(candidates))}, nil
	}
	found := finding{id: candidates[0].ID}
	if strings.HasPrefix(candidates[0].Name, madeByPlugsafe) && !v.old.Generated {
		found.why = "By its name, another plugin has made it."
		return found, nil
	}
	if !v.old.Generated && !s.policy.RevokePasted {
		found.why = "A person entered it, so it may be in use elsewhere, and rotation.revoke_pasted is off."
		found.needsConsent = true
		return found, nil
	}
	sharer, err := v.Store.Rotations.SharedWith(ctx, s.stored.Plugin, v.old.Metadata.Name)
	if sharer != "" {
		found.why = fmt.Sprintf("Plugin %s has the same secret.", sharer)
	}
	return found, trace.Wrap(err)
}

// isCurrent holds unless the list lacks the newest match, which Plugsafe made after any old one.
func (s *Snapshot) isCurrent(seen survey) bool {
	newest := s.entryOf(s.newestDigest())
	isNewest := func(l plugins.Listed) bool { return l.ID == newest.ID || l.Name == newest.Name }
	return newest == nil || slices.ContainsFunc(seen.listed, isNewest)
}

func (v revocation) tryOld(ctx context.Context) (types.Credential, *types.VendorError, error) {
	secret, err := v.read(ctx, v.old.Metadata.Name, "to see whether it is still valid")
	if err != nil {
		return types.Credential{}, nil, trace.Wrap(err)
	}
	failure, err := v.login(ctx, secret)
	return secret, failure, trace.Wrap(err)
}

// requireDead backs up a vendor that does not know the old credential, as that alone proves nothing.
func (v revocation) requireDead(ctx context.Context) error {
	_, failure, err := v.tryOld(ctx)
	switch {
	case err != nil || isRejection(failure):
		return trace.Wrap(err)
	case failure != nil:
		return failure
	}
	return v.lagging("does not know it, and yet accepts it")
}

func (v revocation) lagging(what string) *types.VendorError {
	return &types.VendorError{
		Reason:  types.VendorUnexpected,
		Message: fmt.Sprintf("%s %s.", v.before.typ.Title, what),
		Hint:    "Vendors can lag by minutes. If this lasts, revoke it there.",
	}
}
