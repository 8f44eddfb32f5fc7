package auth

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// offer is a credential of the request, with its place there.
type offer struct {
	types.PluginStaticCredentials
	index int
}

func credentialField(index int, field string) string {
	return fmt.Sprintf("credentials[%d].%s", index, field)
}

func (p *plan) matches(labels map[string]string) bool {
	return types.MatchLabels(labels, p.change.Plugin.Selector())
}

func (p *plan) offerMatches(o offer) bool { return p.matches(o.Metadata.Labels) }

func (p *plan) makeCredentials(ctx context.Context, credentials []types.PluginStaticCredentials) error {
	p.newest = -1
	moved := p.movedSetting()
	if p.change.Plugin.Credentials.OAuth {
		if moved != "" {
			return types.BadField(moved, "is fixed by the server's OAuth app")
		}
		if len(credentials) > 0 {
			return types.BadField(credentialField(0, "spec"), "cannot be added: the plugin was connected by OAuth and has no static credentials")
		}
		return nil
	}
	offers, err := p.checkOffers(credentials)
	if err != nil {
		return trace.Wrap(err)
	}

	var stored []types.PluginStaticCredentials
	if moved != "" {
		// Otherwise an edit would send a stored secret wherever the editor likes.
		if len(offers) == 0 {
			return types.BadField(moved, "changes where the credential is sent, so it needs a new credential, which replaces all earlier ones")
		}
		p.change.Remove = p.before.CredentialNames
	} else if p.mode == applying && !p.result.Created && len(offers) > 0 {
		if stored, err = p.decryptStored(ctx); err != nil {
			return trace.Wrap(err)
		}
		// Noted at once, as even the errors below depend on the comparison.
		p.secretDiffers = slices.ContainsFunc(offers, func(o offer) bool { return !slices.ContainsFunc(stored, o.sameSecret) })
	}
	if !p.result.Created {
		if err := p.completeLabels(offers, stored); err != nil {
			return trace.Wrap(err)
		}
	}
	if err := p.requireMatch(ctx, offers); err != nil {
		return trace.Wrap(err)
	}
	offers = p.missing(offers, stored)
	if len(p.before.CredentialNames)-len(p.change.Remove)+len(offers) > types.MaxCredentialsPerPlugin {
		return tooManyCredentials()
	}
	p.result.Removed = p.change.Remove
	return trace.Wrap(p.add(ctx, offers))
}

func tooManyCredentials() error {
	return trace.LimitExceeded("that is more than the limit of %d credentials for a plugin; delete old ones", types.MaxCredentialsPerPlugin)
}

func (p *plan) checkOffers(credentials []types.PluginStaticCredentials) ([]offer, error) {
	if len(credentials) > types.MaxCredentialsPerPlugin {
		return nil, tooManyCredentials()
	}
	offers := make([]offer, len(credentials))
	for i, c := range credentials {
		if bad, ok := errors.AsType[*types.FieldError](c.CheckAndSetDefaults(p.before.Label())); ok {
			return nil, types.BadField(credentialField(i, bad.Field), "%s", bad.Message)
		}
		if kind := c.Spec.Credentials.Kind(); !slices.Contains(p.typ.Credentials, kind) {
			return nil, types.BadField(credentialField(i, "spec.credentials."+string(kind)), "is not a kind that type %s takes; it takes %v", p.typ.Name, p.typ.Credentials)
		}
		if name := c.Metadata.Name; name != "" && slices.ContainsFunc(offers[:i], func(o offer) bool { return o.Metadata.Name == name }) {
			return nil, types.BadField(credentialField(i, "metadata.name"), "is the name of another credential in the request")
		}
		c.Metadata.Labels = owned(c.Metadata.Labels, p.change.Plugin.Label())
		offers[i] = offer{PluginStaticCredentials: c, index: i}
	}
	return offers, nil
}

// decryptStored returns the plugin's credentials, newest first. One that does
// not decrypt has no secret, and so equals nothing.
func (p *plan) decryptStored(ctx context.Context) ([]types.PluginStaticCredentials, error) {
	credentials, err := p.server.store.CredentialsOf(ctx, p.before.Label())
	if err != nil {
		return nil, trace.Wrap(err)
	}
	stored := make([]types.PluginStaticCredentials, len(credentials))
	for i, c := range credentials {
		stored[i].Metadata = c.Metadata
		stored[i].Spec.Credentials, err = p.server.store.Decrypt(ctx, c, p.change.Destination)
		if err != nil && !errors.Is(err, local.ErrUnreadable) && !trace.IsNotFound(err) {
			return nil, trace.Wrap(err)
		}
	}
	return stored, nil
}

func (o offer) sameSecret(c types.PluginStaticCredentials) bool {
	kind, id, secret := o.Spec.Credentials.Parts()
	otherKind, otherID, otherSecret := c.Spec.Credentials.Parts()
	return secret.Equal(otherSecret) && kind == otherKind && id == otherID
}

// equals leaves out the name, as a changed secret is stored under a new one.
func (o offer) equals(c types.PluginStaticCredentials) bool {
	return o.sameSecret(c) && o.Metadata.Expires.Equal(c.Metadata.Expires) && maps.Equal(o.Metadata.Labels, c.Metadata.Labels)
}

// completeLabels gives each new credential of an existing plugin the
// reference's labels that it lacks. One that contradicts them is refused,
// unless it comes beside one that matches.
func (p *plan) completeLabels(offers []offer, stored []types.PluginStaticCredentials) error {
	var contradiction error
	selector := p.change.Plugin.Selector()
	for _, o := range offers {
		if slices.ContainsFunc(stored, o.equals) {
			continue
		}
		keys := slices.Sorted(maps.Keys(selector))
		i := slices.IndexFunc(keys, func(key string) bool { return o.Metadata.Labels[key] != "" && o.Metadata.Labels[key] != selector[key] })
		if i < 0 {
			maps.Copy(o.Metadata.Labels, selector)
			continue
		}
		contradiction = types.BadField(credentialField(o.index, "metadata.labels."+keys[i]), "contradicts the plugin's reference, so the plugin would never use this credential")
	}
	if slices.ContainsFunc(offers, p.offerMatches) {
		return nil
	}
	return contradiction
}

// requireMatch refuses a new plugin, destination or reference that leaves nothing to run on.
func (p *plan) requireMatch(ctx context.Context, offers []offer) error {
	if slices.ContainsFunc(offers, p.offerMatches) {
		return nil
	}
	if p.result.Created && len(offers) == 0 {
		return types.BadField("credentials", "are missing: a plugin is created together with a credential")
	}
	if !p.result.Created {
		if !slices.Contains(p.result.Edited, referenceField) {
			return nil
		}
		stored, err := p.server.store.CredentialsOf(ctx, p.before.Label())
		if err != nil || slices.ContainsFunc(stored, func(c *local.Credential) bool { return p.matches(c.Metadata.Labels) }) {
			return trace.Wrap(err)
		}
	}
	return types.BadField(referenceField+".labels", "match none of the plugin's credentials")
}

// missing returns the offers to add so that each is stored, and the last that
// matches is the newest match.
func (p *plan) missing(offers []offer, stored []types.PluginStaticCredentials) []offer {
	if len(stored) == 0 {
		return offers
	}
	newest := slices.IndexFunc(stored, func(c types.PluginStaticCredentials) bool { return p.matches(c.Metadata.Labels) })
	var missing []offer
	for i, o := range offers {
		present := slices.ContainsFunc(stored, o.equals)
		if p.offerMatches(o) && !slices.ContainsFunc(offers[i+1:], p.offerMatches) {
			present = newest >= 0 && o.equals(stored[newest]) && !slices.ContainsFunc(missing, p.offerMatches)
		}
		if !present {
			missing = append(missing, o)
		}
	}
	return missing
}
