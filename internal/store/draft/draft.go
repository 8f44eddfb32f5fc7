// Package draft validates a write of a plugin and puts it in its stored form. It
// reads and writes nothing.
//
// Storage drafts every write, so that nothing invalid is stored whoever asks.
// The auth server drafts it first, as its lifecycle rules depend on the outcome.
//
// A draft pays no heed to the plugin label, beyond refusing one that is not the
// plugin's own. Storage draws it and puts it on everything.
package draft

import (
	"maps"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/services"
)

// ReferenceField is where a plugin says which credentials it selects.
const ReferenceField = "credentials.credentials_ref"

// PolicyField is where a plugin has its rotation policy.
const PolicyField = "spec.rotation"

// FindType returns the plugin type called name.
type FindType func(name string) (*types.PluginType, error)

// Draft is a valid write.
type Draft struct {
	Type *types.PluginType
	// Plugin has its settings in canonical form.
	Plugin types.Plugin
	IsNew  bool
	// Edited lists the fields of an existing plugin that change.
	Edited []string
	// Credentials are those to add, in the order in which they were given.
	Credentials []types.PluginStaticCredentials

	// label is that of an existing plugin, which the caller may repeat.
	label string
}

// New drafts a new plugin.
func New(findType FindType, plugin types.Plugin) (*Draft, error) {
	if err := plugin.Check(""); err != nil {
		return nil, trace.Wrap(err)
	}
	d, err := withCheckedSettings(findType, plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	d.IsNew = true
	return d, trace.Wrap(d.checkPolicy())
}

// Edit drafts stored becoming plugin.
func Edit(findType FindType, stored *services.StoredPlugin, plugin types.Plugin) (*Draft, error) {
	if err := RequireIntact(stored); err != nil {
		return nil, trace.Wrap(err)
	}
	if err := plugin.Check(stored.Label()); err != nil {
		return nil, trace.Wrap(err)
	}
	if plugin.Metadata.Name != stored.Metadata.Name {
		return nil, cannotChange("metadata.name", "from "+stored.Metadata.Name)
	}
	if plugin.Spec.Type != stored.Spec.Type {
		return nil, cannotChange("spec.type", "from "+stored.Spec.Type)
	}
	if plugin.Spec.Rotation == nil { // As from a client that knows of no policies.
		plugin.Spec.Rotation = stored.Spec.Rotation
	}
	d, err := withCheckedSettings(findType, plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	gainsOAuth := !stored.Credentials.OAuth && plugin.Credentials.OAuth
	losesOAuth := stored.Credentials.OAuth && plugin.Credentials.Ref != nil
	if gainsOAuth || losesOAuth {
		return nil, cannotChange("credentials", "between OAuth and static credentials")
	}
	d.Plugin.Credentials.OAuth = stored.Credentials.OAuth
	d.Edited = EditedFields(&stored.Plugin, &d.Plugin)
	d.label = stored.Label()
	return d, trace.Wrap(d.checkPolicy())
}

func (d *Draft) checkPolicy() error {
	if d.Plugin.Credentials.OAuth && d.Plugin.Spec.Rotation != nil {
		return types.BadField(PolicyField, "is for static credentials; this plugin is connected by OAuth")
	}
	return nil
}

// Keep drafts a write that leaves the plugin itself as it is. That is not
// validated again, so a stricter rule never stands in the way of a rotation.
func Keep(findType FindType, stored *services.StoredPlugin) (*Draft, error) {
	if err := RequireIntact(stored); err != nil {
		return nil, trace.Wrap(err)
	}
	typ, err := findType(stored.Spec.Type)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return &Draft{Type: typ, Plugin: stored.Plugin, label: stored.Label()}, nil
}

// StaleRevision refuses an edit of another revision than the stored one.
func StaleRevision(name string) error {
	return trace.CompareFailed("conflict: plugin %q was edited or deleted since this revision was read", name)
}

// NameTaken refuses a new plugin whose name another has.
func NameTaken(name string) error { return trace.AlreadyExists("plugin %q already exists", name) }

// Destination is where the plugin sends its credential.
func (d *Draft) Destination() string { return d.Type.Destination(d.Plugin.Spec.Settings) }

// MovesDestination reports whether the edit changes that. No earlier credential
// outlives such an edit, or an editor could send a stored secret anywhere.
func (d *Draft) MovesDestination() bool { return d.movedSetting() != "" }

// movedSetting returns the field of the first destination setting that changes, or "".
func (d *Draft) movedSetting() string {
	for _, setting := range d.Type.Settings {
		if setting.Destination && slices.Contains(d.Edited, settingField(setting.Name)) {
			return settingField(setting.Name)
		}
	}
	return ""
}

func settingField(name string) string { return "spec.settings." + name }

// RequireIntact refuses a plugin whose record is damaged.
func RequireIntact(stored *services.StoredPlugin) error {
	if stored.Damaged {
		return trace.BadParameter(
			"the stored record of plugin %q is damaged; delete the plugin and create it again", stored.Metadata.Name)
	}
	return nil
}

func cannotChange(field, how string) error {
	return types.BadField(field, "cannot change %s; delete the plugin and create it again", how)
}

func withCheckedSettings(findType FindType, plugin types.Plugin) (*Draft, error) {
	typ, err := findType(plugin.Spec.Type)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	plugin.Spec.Settings, err = typ.CheckSettings(plugin.Spec.Settings)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if plugin.Policy() == (types.RotationPolicy{}) {
		plugin.Spec.Rotation = nil
	}
	return &Draft{Type: typ, Plugin: plugin}, nil
}

// EditedFields lists the fields that an edit may change and that differ.
func EditedFields(before, after *types.Plugin) []string {
	var fields []string
	if before.Metadata.Description != after.Metadata.Description {
		fields = append(fields, "metadata.description")
	}
	if !SameLabels(before.Metadata.Labels, after.Metadata.Labels) {
		fields = append(fields, "metadata.labels")
	}
	if !SameLabels(before.Selector(), after.Selector()) {
		fields = append(fields, ReferenceField)
	}
	if before.Policy() != after.Policy() {
		fields = append(fields, PolicyField)
	}
	settings := map[string]string{}
	maps.Copy(settings, before.Spec.Settings)
	maps.Copy(settings, after.Spec.Settings)
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		if before.Spec.Settings[name] != after.Spec.Settings[name] {
			fields = append(fields, settingField(name))
		}
	}
	return fields
}
