package manager

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/internal/plugins/rotation"
	"github.com/plugsafe/plugsafe/lib/services"
)

func (f *fleet) loadView(ctx context.Context, name string) (*view, error) {
	plugin, err := f.store.Plugins.GetPlugin(ctx, name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if plugin.Damaged {
		return blockedView(plugin, types.StatusError, plugin.Status.Message), nil
	}
	typ, _ := f.registry.Get(plugin.Spec.Type)
	if typ == nil {
		return blockedView(plugin, types.StatusError, fmt.Sprintf(
			"This server has no plugin type %q. Run a build that has it, or delete the plugin.", plugin.Spec.Type)), nil
	}
	v, err := f.viewOfKnownType(ctx, plugin, typ)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	v.deliversEvents = lineup.DeliversEvents(&typ.PluginType)
	v.syncs = lineup.Syncs(&typ.PluginType)
	return v, nil
}

func (f *fleet) viewOfKnownType(
	ctx context.Context, plugin *services.StoredPlugin, typ *pluginhost.Type,
) (*view, error) {
	if plugin.Credentials.OAuth {
		return oauthView(plugin, typ), nil
	}
	credentials, err := f.store.Credentials.InspectCredentials(ctx, plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	v := staticView(plugin, typ, credentials)
	if !rotation.Concerns(plugin) {
		return v, nil
	}
	stored, err := f.store.Rotations.GetRotation(ctx, plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	v.rotation = rotation.Load(typ, stored)
	return v, nil
}

func oauthView(plugin *services.StoredPlugin, typ *pluginhost.Type) *view {
	hasItsApp := typ.App != nil && typ.Destination(typ.App.Settings) == typ.Destination(plugin.Spec.Settings)
	if !hasItsApp {
		return blockedView(plugin, types.StatusError,
			"This server does not have the OAuth app that the plugin was connected with. Start it with that app.")
	}
	tokens := &match{job: job{revision: plugin.Metadata.Revision}}
	return &view{plugin: plugin, typ: typ, matches: []*match{tokens}}
}

func staticView(plugin *services.StoredPlugin, typ *pluginhost.Type, credentials []types.CredentialInfo) *view {
	v := &view{plugin: plugin, typ: typ}
	secrets := map[string]bool{}
	for _, c := range credentials {
		isSelected := types.MatchLabels(c.Metadata.Labels, plugin.Selector())
		if c.Damaged {
			v.damaged = append(v.damaged, c.Metadata.Name)
			hasLostItsLabels := c.Sequence == 0
			if len(v.matches) == 0 && v.damagedNewest == "" && (isSelected || hasLostItsLabels) {
				v.damagedNewest = c.Metadata.Name
			}
		}
		if c.Damaged || !isSelected {
			continue
		}
		secret := cmp.Or(c.TwinOf, c.Metadata.Name)
		if secrets[secret] {
			v.copies = append(v.copies, newMatch(plugin, c))
		} else {
			v.matches = append(v.matches, newMatch(plugin, c))
		}
		secrets[secret] = true
	}
	switch {
	case len(v.matches) > 0:
	case v.damagedNewest != "":
		v.obstacle = &verdict{code: types.StatusError, message: fmt.Sprintf(
			"Credential %s does not decrypt: its record is damaged, or the settings were changed in etcd. "+
				"Add a credential.", v.damagedNewest)}
	default:
		v.obstacle = &verdict{
			code:    types.StatusNoCredentials,
			message: "No credential matches the plugin's reference. Add one.",
		}
	}
	return v
}

func newMatch(plugin *services.StoredPlugin, c types.CredentialInfo) *match {
	m := &match{
		job:              job{revision: plugin.Metadata.Revision, sequence: c.Sequence},
		name:             c.Metadata.Name,
		created:          c.Created,
		expires:          c.Metadata.Expires,
		isPassword:       c.Kind == types.CredentialBasicAuth,
		isGenerated:      c.Generated,
		needsRegistering: c.Generated && !slices.Contains(plugin.Rotating.Made, c.Metadata.Name),
	}
	if c.TwinOf == "" { // The first release let a twin retire its original.
		m.retireAfter = c.RetireAfter
	}
	return m
}

func blockedView(plugin *services.StoredPlugin, code types.StatusCode, message string) *view {
	return &view{plugin: plugin, obstacle: &verdict{code: code, message: message}}
}
