package auth

import (
	"context"
	"errors"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/lib/services"
)

// apply creates a plugin, or makes it match the request. Of the request's
// credentials it adds only those that are missing, so it is safe to repeat.
func (w *saving) apply(ctx context.Context, by services.Actor) (types.WriteResult, error) {
	stored, err := w.server.readToEdit(ctx, by.Scope, w.name())
	if trace.IsNotFound(err) {
		return w.applyNew(ctx, by)
	}
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	p, err := w.planUpdate(stored)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	p.ignoreOffersIfRotated()
	p.dropNamesInUse()
	nothingToCompare := len(p.offers) == 0 || p.draft.MovesDestination()
	if nothingToCompare {
		return w.addAllOffers(ctx, by, p)
	}

	compared, err := p.compareOffers(ctx)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	hasUnknownSecret := slices.ContainsFunc(p.offers, compared.isUnknownSecret)
	result, err := w.addMissingOffers(ctx, by, p, compared)
	if hasUnknownSecret {
		return w.recordGuess(ctx, by, p, result, err)
	}
	return result, trace.Wrap(err)
}

func (w *saving) applyNew(ctx context.Context, by services.Actor) (types.WriteResult, error) {
	if w.req.Plugin.Metadata.Revision != "" {
		return types.WriteResult{}, draft.StaleRevision(w.name())
	}
	p, err := w.planCreation(ctx)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	p.dropNamesInUse()
	result, err := w.save(ctx, by, p)
	if errors.Is(err, draft.NameTaken(w.name())) {
		return types.WriteResult{}, services.ErrStale // Someone was faster, so it is an edit now.
	}
	return result, trace.Wrap(err)
}

func (w *saving) addMissingOffers(
	ctx context.Context, by services.Actor, p *plan, compared comparison,
) (types.WriteResult, error) {
	// One that is stored as it was offered keeps its labels.
	unstored := slices.DeleteFunc(slices.Clone(p.offers), compared.isStored)
	if err := p.completeLabels(unstored); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if err := p.requireMatch(ctx); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	p.offers = compared.missingOffers()
	return w.save(ctx, by, p)
}

// dropNamesInUse leaves it to storage to name the offers whose names the plugin has
// used already. A file that is applied keeps its names while its secrets change.
func (p *plan) dropNamesInUse() {
	var inUse []string
	if !p.draft.IsNew && !p.draft.MovesDestination() {
		inUse = slices.Clone(p.stored.CredentialNames)
	}
	if p.draft.Plugin.Metadata.Name == types.AssistName {
		inUse = append(inUse, types.AssistName) // Only its first credential ever has that name.
	}
	for i, o := range p.offers {
		if slices.Contains(inUse, o.Metadata.Name) {
			p.offers[i].Metadata.Name = ""
		}
	}
}

// comparison is a plan's offers beside the plugin's credentials.
type comparison struct {
	plan *plan
	// stored are newest first. Their Same goes by an offer's index.
	stored []store.Comparison
}

func (p *plan) compareOffers(ctx context.Context) (comparison, error) {
	secrets := make([]types.Credential, len(p.draft.Credentials))
	for i, credential := range p.draft.Credentials {
		secrets[i] = credential.Spec.Credentials
	}
	stored, err := p.server.comparer.CompareCredentials(ctx, p.stored.Label(), p.draft.Destination(), secrets)
	return comparison{plan: p, stored: stored}, trace.Wrap(err)
}

func (c comparison) isUnknownSecret(o offer) bool {
	return !slices.ContainsFunc(c.stored, func(stored store.Comparison) bool { return stored.Same[o.index] })
}

func (c comparison) isStored(o offer) bool {
	return slices.ContainsFunc(c.stored, func(stored store.Comparison) bool { return c.equal(o, stored) })
}

// isStoredAsNewestMatch reports whether o is the credential that the plugin would start on.
func (c comparison) isStoredAsNewestMatch(o offer) bool {
	for _, stored := range c.stored {
		if c.plan.draft.Selects(stored.Metadata.Labels) {
			return c.equal(o, stored)
		}
	}
	return false
}

// equal leaves out the name, as a changed secret is stored under a new one.
func (c comparison) equal(o offer, stored store.Comparison) bool {
	offered := c.plan.credential(o).Metadata
	return stored.Same[o.index] &&
		offered.Expires.Equal(stored.Metadata.Expires) &&
		draft.SameLabels(offered.Labels, stored.Metadata.Labels)
}

// missingOffers returns those to add so that each offer is stored, and the plugin
// starts on the last one that matches.
func (c comparison) missingOffers() []offer {
	p := c.plan
	last, hasMatch := p.newestMatch()
	var missing []offer
	for _, o := range p.offers {
		present := c.isStored(o)
		if hasMatch && o.index == last.index {
			aboutToBeSuperseded := slices.ContainsFunc(missing, p.selects)
			present = c.isStoredAsNewestMatch(o) && !aboutToBeSuperseded
		}
		if !present {
			missing = append(missing, o)
		}
	}
	return missing
}
