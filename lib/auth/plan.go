package auth

import (
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"strings"

	"github.com/google/uuid"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// plan works out what a request changes, from one read of the plugin. It writes nothing.
type plan struct {
	server    *Server
	mode      mode
	lookFirst bool

	// before is empty for a new plugin.
	before *local.Plugin
	typ    *pluginhost.Type
	change local.Change
	result types.WriteResult
	// newest is the index in change.Add of the credential that the plugin will start on, or -1.
	newest int
	// secretDiffers is set if the request has a secret that was compared and is not stored.
	secretDiffers bool
}

func (p *plan) make(ctx context.Context, req types.PluginRequest) error {
	if err := p.makePlugin(ctx, req.Plugin); err != nil {
		return trace.Wrap(err)
	}
	if p.change.Plugin.Credentials.OAuth && p.result.Created {
		return types.BadField("credentials.oauth_authorization_code", "cannot be set by hand; connect the plugin in the web pages")
	}
	if err := p.makeCredentials(ctx, req.Credentials); err != nil {
		return trace.Wrap(err)
	}
	if revision := req.Plugin.Metadata.Revision; p.result.Changed() && p.mode != creating && revision != "" && revision != p.before.Metadata.Revision {
		return staleRevision(req.Plugin.Metadata.Name)
	}
	return nil
}

func staleRevision(name string) error {
	return trace.CompareFailed("conflict: plugin %q was edited or deleted since this revision was read", name)
}

// makePlugin plans all but the credentials.
func (p *plan) makePlugin(ctx context.Context, plugin types.Plugin) (err error) {
	if err := p.readBefore(ctx, plugin); err != nil {
		return trace.Wrap(err)
	}
	if p.mode == rotating {
		plugin = p.before.Plugin
	} else if err := plugin.Check(p.before.Label()); err != nil {
		return trace.Wrap(err)
	}
	if !p.result.Created && plugin.Spec.Type != p.before.Spec.Type {
		return types.BadField("spec.type", "cannot change from %s; delete the plugin and create it again", p.before.Spec.Type)
	}
	if p.typ, err = p.server.registry.Get(plugin.Spec.Type); err != nil {
		return trace.Wrap(err)
	}
	if p.mode != rotating {
		if plugin, err = p.normalize(plugin); err != nil {
			return trace.Wrap(err)
		}
	}
	p.change = local.Change{Plugin: plugin, Destination: p.typ.Destination(plugin.Spec.Settings)}
	p.result.Plugin, p.result.Revision = plugin.Metadata.Name, plugin.Metadata.Revision
	return nil
}

func (p *plan) readBefore(ctx context.Context, plugin types.Plugin) (err error) {
	name := plugin.Metadata.Name
	if p.mode != creating || p.lookFirst {
		p.before, err = p.server.store.GetPluginSpec(ctx, name, local.Freshness(p.lookFirst))
	}
	switch missing := trace.IsNotFound(err); {
	case missing && p.mode == applying && plugin.Metadata.Revision != "":
		return staleRevision(name)
	case err != nil && (!missing || p.mode == updating || p.mode == rotating):
		return trace.Wrap(err)
	case p.before == nil:
		p.before, p.result.Created = &local.Plugin{}, true
	case p.mode == creating:
		return trace.AlreadyExists("plugin %q already exists", name)
	case p.before.Damaged:
		return trace.BadParameter("the stored record of plugin %q is damaged; delete the plugin and create it again", name)
	}
	return nil
}

// normalize returns the plugin as it is to be stored, and notes what that edits.
func (p *plan) normalize(plugin types.Plugin) (_ types.Plugin, err error) {
	if plugin.Spec.Settings, err = p.typ.CheckSettings(plugin.Spec.Settings); err != nil {
		return plugin, trace.Wrap(err)
	}
	label := p.before.Label()
	if p.result.Created {
		label = uuid.NewString()
	} else if oauth := p.before.Credentials.OAuth; (plugin.Credentials.OAuth && !oauth) || (plugin.Credentials.Ref != nil && oauth) {
		return plugin, types.BadField("credentials", "cannot change between OAuth and static credentials; delete the plugin and create it again")
	} else {
		plugin.Credentials.OAuth = oauth
	}
	plugin.Status, plugin.Metadata.Labels = types.PluginStatus{}, owned(plugin.Metadata.Labels, label)
	if !plugin.Credentials.OAuth {
		plugin.Credentials.Ref = &types.PluginStaticCredentialsRef{Labels: owned(plugin.Selector(), label)}
	}

	if !p.result.Created {
		p.result.Edited = edits(&p.before.Plugin, &plugin)
	}
	if plugin.Metadata.Revision = p.before.Metadata.Revision; p.result.Changed() {
		plugin.Metadata.Revision = newRevision()
	}
	return plugin, nil
}

// newRevision is random, as a counter would repeat itself after a restore.
func newRevision() string { return strings.ToLower(rand.Text()[:16]) }

// owned returns a copy of labels with the plugin label.
func owned(labels map[string]string, label string) map[string]string {
	out := make(map[string]string, len(labels)+1)
	maps.Copy(out, labels)
	out[types.PluginLabel] = label
	return out
}

const referenceField = "credentials.credentials_ref"

func edits(before, after *types.Plugin) []string {
	var fields []string
	note := func(field string, same bool) {
		if !same {
			fields = append(fields, field)
		}
	}
	note("metadata.description", before.Metadata.Description == after.Metadata.Description)
	note("metadata.labels", maps.Equal(before.Metadata.Labels, after.Metadata.Labels))
	note(referenceField, maps.Equal(before.Selector(), after.Selector()))
	settings := slices.AppendSeq(slices.Collect(maps.Keys(before.Spec.Settings)), maps.Keys(after.Spec.Settings))
	slices.Sort(settings)
	for _, key := range slices.Compact(settings) {
		note("spec.settings."+key, before.Spec.Settings[key] == after.Spec.Settings[key])
	}
	return fields
}

// movedSetting returns the first destination setting that the plan changes, or "".
func (p *plan) movedSetting() string {
	for _, setting := range p.typ.Settings {
		if field := "spec.settings." + setting.Name; setting.Destination && slices.Contains(p.result.Edited, field) {
			return field
		}
	}
	return ""
}
