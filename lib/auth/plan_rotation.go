package auth

import (
	"context"
	"errors"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// ignoreOffersIfRotated drops the credentials of a file once Plugsafe has made their
// successor. They were only the first, and may long be revoked.
func (p *plan) ignoreOffersIfRotated() {
	if len(p.offers) == 0 || len(p.stored.Rotating.Made) == 0 || p.draft.MovesDestination() {
		return
	}
	p.offers = nil
	p.notices = append(p.notices, "The credential in the file is ignored, as Plugsafe has made the plugin's own. "+
		"To give it another by hand, use rotate.")
}

// noteWhatStaysValid tells of the credentials that a new destination makes Plugsafe forget.
func (p *plan) noteWhatStaysValid(ctx context.Context) error {
	if !p.draft.MovesDestination() || !p.stored.Rotating.HasState {
		return nil
	}
	withStatus, err := p.server.plugins.GetPlugin(ctx, p.stored.Metadata.Name)
	if err != nil {
		return trace.Wrap(err)
	}
	if notice := lineup.StayValid(withStatus.Status.Rotation); notice != "" {
		p.notices = append(p.notices, notice)
	}
	return nil
}

// turnsRotationOn holds if the plugin is to rotate at a vendor at which it did not.
func (p *plan) turnsRotationOn() bool {
	if !p.draft.Plugin.Policy().AtVendor {
		return false
	}
	return p.draft.IsNew || !p.stored.Policy().AtVendor || p.draft.MovesDestination()
}

// admitPolicy refuses a new policy that the credential which the plugin will start on
// cannot follow. A credential that is added under an unchanged policy is never
// refused for its sake: the status says what is in the way.
func (p *plan) admitPolicy(ctx context.Context) (plugins.Rotator, error) {
	editsPolicy := slices.Contains(p.draft.Edited, draft.PolicyField) && p.draft.Plugin.Policy().AtVendor
	if !p.turnsRotationOn() && !editsPolicy {
		return plugins.Rotator{}, nil
	}
	kind, err := p.kindToStartOn(ctx)
	if err != nil {
		return plugins.Rotator{}, trace.Wrap(err)
	}
	rotator, err := p.typ.Rotator(kind, p.draft.Plugin.Policy())
	if err != nil {
		return plugins.Rotator{}, types.BadField(draft.PolicyField+".at_vendor", "is not possible. %v", err)
	}
	if p.turnsRotationOn() {
		p.notices = append(p.notices, noticesOf(rotator.RotationMethod)...)
	}
	return rotator, nil
}

func (p *plan) kindToStartOn(ctx context.Context) (types.CredentialKind, error) {
	if newest, found := p.newestMatch(); found {
		return p.credential(newest).Spec.Credentials.Kind(), nil
	}
	stored, err := p.server.newestMatchOf(ctx, p.stored, p.draft)
	return stored.Kind, trace.Wrap(err)
}

// tryRotator asks the vendor whether the credential that the plugin will start on may rotate itself.
func (p *plan) tryRotator(ctx context.Context, rotator plugins.Rotator) error {
	secret, canTry, err := p.secretToStartOn(ctx)
	if err != nil || !canTry {
		return trace.Wrap(err)
	}
	_, err = p.typ.Holding(p.draft.Plugin, secret).Preflight(ctx, rotator)
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		failure.Message = "Rotation at the vendor would not work. " + failure.Message
	}
	return trace.Wrap(err)
}

// secretToStartOn records a read as the server's own, as the caller never sees the secret.
func (p *plan) secretToStartOn(ctx context.Context) (_ types.Credential, exists bool, _ error) {
	if newest, found := p.newestMatch(); found {
		secret := p.credential(newest).Spec.Credentials
		return secret, !secret.AsksForKey(), nil
	}
	stored, err := p.server.newestMatchOf(ctx, p.stored, p.draft)
	if err != nil {
		return types.Credential{}, false, trace.Wrap(err)
	}
	secret, err := p.server.credentials.ReadOwn(ctx, p.stored, stored.Metadata.Name, "to see whether it can rotate")
	return secret, err == nil, trace.Wrap(err)
}
