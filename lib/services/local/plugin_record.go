package local

import (
	"context"
	"maps"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/util/closed"
	"github.com/plugsafe/plugsafe/lib/services"
)

// pluginRecord holds the label once, and the label sets without it.
type pluginRecord struct {
	Label       string                `json:"label"`
	Revision    string                `json:"revision"`
	Created     time.Time             `json:"created,omitzero"`
	Type        string                `json:"type"`
	Description string                `json:"description,omitempty"`
	Labels      map[string]string     `json:"labels,omitempty"`
	Settings    map[string]string     `json:"settings,omitempty"`
	Selector    map[string]string     `json:"selector,omitempty"`
	OAuth       bool                  `json:"oauth,omitempty"`
	Rotation    *types.RotationPolicy `json:"rotation,omitempty"`
	// Credentials are names, oldest first.
	Credentials []string `json:"credentials,omitempty"`
	// Sequence is that of the last credential that the plugin was ever given.
	Sequence int64 `json:"sequence,omitempty"`
	// Format is that of the store when the plugin got its destination. Format 1 has none.
	Format            string           `json:"format,omitempty"`
	AcceptedDeletions []string         `json:"accepted_deletions,omitempty"`
	SelectedLate      map[string]int64 `json:"selected_late,omitempty"`
	Rotating          marksRecord      `json:"rotating,omitzero"`
	Paused            bool             `json:"paused,omitempty"`
	Restart           int64            `json:"restart,omitempty"`
}

// describe sets the fields that a caller chooses.
func (r *pluginRecord) describe(plugin *types.Plugin) {
	r.Type = plugin.Spec.Type
	r.Description = plugin.Metadata.Description
	r.Labels = plugin.Metadata.Labels
	r.Settings = plugin.Spec.Settings
	r.Rotation = plugin.Spec.Rotation
	r.Selector = plugin.Selector()
	r.OAuth = plugin.Credentials.OAuth
}

// dropCredentials changes no slice or map in place.
func (r *pluginRecord) dropCredentials(names []string) {
	r.Credentials = without(r.Credentials, names)
	if r.Rotating.HasState {
		r.Rotating.Made = without(r.Rotating.Made, names)
		r.Rotating.Revoking = without(r.Rotating.Revoking, names)
	}
	r.SelectedLate = maps.Clone(r.SelectedLate)
	for _, name := range names {
		delete(r.SelectedLate, name)
	}
}

// pluginEntry is a plugin's key as of one read.
type pluginEntry struct {
	pluginRecord
	name string
	// raw is what writes are guarded on. It does not exist for a new plugin.
	raw backend.Record
	// damaged marks a record that does not decode. It has no fields.
	damaged bool
}

func (e pluginEntry) key() string { return layout.Plugins + e.name }

// checkScope refuses a write of an existing plugin that is outside by's scope.
func (e pluginEntry) checkScope(by services.Actor) error {
	if !by.Scope.Admits(e.Labels) {
		return pluginNotFound(e.name)
	}
	return nil
}

func decodePlugin(raw backend.Record) pluginEntry {
	entry := pluginEntry{name: raw.Name(layout.Plugins), raw: raw}
	record, ok := backend.Decode[pluginRecord](raw)
	if !ok || record.Label == "" {
		entry.damaged = true
		return entry
	}
	entry.pluginRecord = record
	return entry
}

func (b *Backend) readPlugin(ctx context.Context, name string, opts ...backend.ReadOption) (pluginEntry, error) {
	raw, err := b.etcd.Get(ctx, layout.Plugins+name, opts...)
	if err != nil {
		return pluginEntry{}, trace.Wrap(err)
	}
	if !raw.Exists() {
		return pluginEntry{}, pluginNotFound(name)
	}
	return decodePlugin(raw), nil
}

// readPluginAndStatus also returns the record of the status, which may be missing.
func (b *Backend) readPluginAndStatus(ctx context.Context, name string) (pluginEntry, backend.Record, error) {
	found, err := b.etcd.GetMany(ctx, layout.Plugins+name, layout.Statuses+name)
	if err != nil {
		return pluginEntry{}, backend.Record{}, trace.Wrap(err)
	}
	plugin, status := found[0], found[1]
	if !plugin.Exists() {
		return pluginEntry{}, backend.Record{}, pluginNotFound(name)
	}
	return decodePlugin(plugin), status, nil
}

// putPlugin writes the plugin's key, guarded on the read that it came from.
func putPlugin(t *backend.Txn, plugin pluginEntry) {
	record := plugin.pluginRecord
	record.Labels = draft.WithoutLabel(record.Labels)
	record.Selector = draft.WithoutLabel(record.Selector)
	t.IfUnchanged(plugin.key(), plugin.raw.Modified)
	t.Put(plugin.key(), backend.Encode(record))
}

func pluginNotFound(name string) error { return trace.NotFound("plugin %q does not exist", name) }

// origin is the [services.Origin]. It shares nothing that a caller could change.
type origin struct {
	closed.Marker
	raw                     backend.Record
	name, label, pluginType string
}

// originOf says which record was read, whatever the caller has done to plugin since.
func originOf(plugin *services.StoredPlugin) (*origin, error) {
	if plugin != nil {
		if from, ok := plugin.Origin.(*origin); ok {
			return from, nil
		}
	}
	return nil, trace.BadParameter("the plugin must be one that GetPlugin or GetPluginSpec returned")
}

// entryOf returns the whole of that record.
func entryOf(plugin *services.StoredPlugin) (pluginEntry, error) {
	from, err := originOf(plugin)
	if err != nil {
		return pluginEntry{}, trace.Wrap(err)
	}
	return decodePlugin(from.raw), nil
}

// stored returns the plugin without its status. It shares the entry's maps.
func (e pluginEntry) stored() *services.StoredPlugin {
	plugin := &services.StoredPlugin{
		Origin:  &origin{raw: e.raw, name: e.name, label: e.Label, pluginType: e.Type},
		Damaged: e.damaged,
	}
	if e.damaged {
		plugin.Metadata.Name = e.name
		plugin.Status = types.PluginStatus{
			Code:    types.StatusError,
			Message: "The plugin's stored record is damaged. Delete the plugin and create it again.",
		}
		return plugin
	}
	plugin.Metadata = types.Metadata{
		Name:        e.name,
		Description: e.Description,
		Labels:      withLabel(e.Labels, e.Label),
		Revision:    e.Revision,
	}
	plugin.Spec = types.PluginSpec{Type: e.Type, Settings: e.Settings, Rotation: e.Rotation}
	plugin.Credentials.OAuth = e.OAuth
	if !e.OAuth {
		plugin.Credentials.Ref = &types.PluginStaticCredentialsRef{Labels: withLabel(e.Selector, e.Label)}
	}
	plugin.Created = e.Created
	plugin.CredentialNames = e.Credentials
	plugin.SelectedLate = e.SelectedLate
	plugin.AcceptedDeletions = e.AcceptedDeletions
	plugin.Rotating = e.Rotating.marks()
	plugin.Paused = e.Paused
	plugin.Restart = e.Restart
	plugin.FromFormat1 = e.Format == ""
	plugin.Status.Code = types.StatusStarting
	return plugin
}

// storedWithStatus joins the plugin with its status, which may be missing.
func (e pluginEntry) storedWithStatus(rawStatus backend.Record) *services.StoredPlugin {
	plugin := e.stored()
	status, ok := backend.Decode[statusRecord](rawStatus)
	if ok && !e.damaged && status.Label == e.Label {
		plugin.Status = types.PluginStatus(status.Status)
		plugin.Progress = services.Progress(status.Progress)
	}
	return plugin
}

// withLabel adds the label to a freshly decoded set.
func withLabel(labels map[string]string, label string) map[string]string {
	if labels == nil {
		labels = make(map[string]string, 1)
	}
	labels[types.PluginLabel] = label
	return labels
}
