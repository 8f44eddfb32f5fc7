package manager

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
)

// view is a plugin as the store held it at one read. It has no secret, not even
// an encrypted one. Attempts keep the view that they started with, so a view is
// replaced and never changed.
type view struct {
	plugin *services.StoredPlugin
	typ    *pluginhost.Type
	// matches are the credentials to run on, newest first. A plugin connected by
	// OAuth has one, without a name.
	matches []*match
	// damaged names the credentials that cannot be read. damagedNewest is one of
	// them that may have been the newest match.
	damaged       []string
	damagedNewest string
	// obstacle is set, and there are no matches, if the plugin cannot run at all.
	obstacle *verdict
	// These mean that the type has the setting for that.
	deliversEvents, syncs bool
}

// match is a credential that the plugin's reference selects.
type match struct {
	job              job
	name             string
	created, expires time.Time
	retireAfter      time.Duration
	isPassword       bool
}

// job identifies a credential under one revision of a plugin. Whatever was
// learned about a job is void for any other.
type job struct {
	revision string
	sequence int64
}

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
	v.deliversEvents = hasSetting(typ, plugins.EventsSetting())
	v.syncs = hasSetting(typ, plugins.SyncIntervalSetting())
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
	return staticView(plugin, typ, credentials), nil
}

// hasSetting is not misled by a type's own setting of the same name.
func hasSetting(typ *pluginhost.Type, shared types.Setting) bool {
	return typ != nil && slices.ContainsFunc(typ.Settings, func(setting types.Setting) bool {
		return setting.Name == shared.Name && setting.Kind == shared.Kind && setting.Title == shared.Title
	})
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
		v.matches = append(v.matches, &match{
			job:         job{revision: plugin.Metadata.Revision, sequence: c.Sequence},
			name:        c.Metadata.Name,
			created:     c.Created,
			expires:     c.Metadata.Expires,
			retireAfter: c.RetireAfter,
			isPassword:  c.Kind == types.CredentialBasicAuth,
		})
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

func blockedView(plugin *services.StoredPlugin, code types.StatusCode, message string) *view {
	return &view{plugin: plugin, obstacle: &verdict{code: code, message: message}}
}

// newest is nil if there is no match.
func (v *view) newest() *match {
	if len(v.matches) == 0 {
		return nil
	}
	return v.matches[0]
}

// newestName is [types.PluginStatus.NewestCredential].
func (v *view) newestName() string {
	if len(v.matches) == 0 {
		return ""
	}
	return cmp.Or(v.damagedNewest, v.newest().name)
}

// find is nil if j is not among the matches.
func (v *view) find(j job) *match {
	for _, m := range v.matches {
		if m.job == j {
			return m
		}
	}
	return nil
}

func (v *view) has(j job) bool { return v.find(j) != nil }

// withStatus returns the view as it is once update is stored.
func (v *view) withStatus(update services.StatusUpdate) *view {
	plugin := *v.plugin
	plugin.Status = update.Status
	plugin.Progress = update.Progress
	updated := *v
	updated.plugin = &plugin
	return &updated
}
