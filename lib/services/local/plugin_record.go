package local

import (
	"maps"

	"github.com/plugsafe/plugsafe/api/types"
)

// Plugin is a stored plugin, as of one read.
type Plugin struct {
	types.Plugin
	// CredentialNames are the names of its credentials, oldest first.
	CredentialNames []string
	// Sequence is that of the last credential that it was ever given.
	Sequence int64
	Progress Progress
	// Damaged marks a record that does not decode. It has a name and a status alone.
	Damaged bool

	created, modified int64
}

// pluginRecord holds the label once, and the label sets without it.
type pluginRecord struct {
	Label       string            `json:"label"`
	Revision    string            `json:"revision"`
	Type        string            `json:"type"`
	Description string            `json:"description,omitempty"`
	Labels      map[string]string `json:"labels,omitempty"`
	Settings    map[string]string `json:"settings,omitempty"`
	Selector    map[string]string `json:"selector,omitempty"`
	OAuth       bool              `json:"oauth,omitempty"`
	Credentials []string          `json:"credentials,omitempty"`
	Sequence    int64             `json:"sequence,omitempty"`
}

func newPluginRecord(p types.Plugin) pluginRecord {
	return pluginRecord{
		Label: p.Label(), Revision: p.Metadata.Revision, Type: p.Spec.Type, Description: p.Metadata.Description,
		Labels: withoutLabel(p.Metadata.Labels), Settings: p.Spec.Settings,
		Selector: withoutLabel(p.Selector()), OAuth: p.Credentials.OAuth,
	}
}

func (r pluginRecord) plugin(name string) types.Plugin {
	p := types.Plugin{
		Metadata:    types.Metadata{Name: name, Description: r.Description, Labels: withLabel(r.Labels, r.Label), Revision: r.Revision},
		Spec:        types.PluginSpec{Type: r.Type, Settings: r.Settings},
		Credentials: types.PluginCredentials{OAuth: r.OAuth},
	}
	if !r.OAuth {
		p.Credentials.Ref = &types.PluginStaticCredentialsRef{Labels: withLabel(r.Selector, r.Label)}
	}
	return p
}

// decodePlugin joins a plugin's record with its status, which may be nil.
func (s *Store) decodePlugin(kv, statusKV keyValue) *Plugin {
	name := s.rel(kv, pluginsDir)
	p := &Plugin{created: kv.CreateRevision, modified: kv.ModRevision}
	record, ok := decode[pluginRecord](kv)
	if !ok || record.Label == "" {
		p.Damaged, p.Metadata.Name = true, name
		p.Status = types.PluginStatus{Code: types.StatusError, Message: "The plugin's stored record is damaged. Delete the plugin and create it again."}
		return p
	}
	p.Plugin, p.CredentialNames, p.Sequence = record.plugin(name), record.Credentials, record.Sequence
	p.Status.Code = types.StatusStarting
	if status, ok := decode[statusRecord](statusKV); ok && status.Label == record.Label {
		p.Status, p.Progress = types.PluginStatus(status.Status), status.Progress
	}
	return p
}

func withoutLabel(labels map[string]string) map[string]string {
	if _, ok := labels[types.PluginLabel]; ok && len(labels) == 1 {
		return nil
	}
	labels = maps.Clone(labels)
	delete(labels, types.PluginLabel)
	return labels
}

// withLabel adds the label to a freshly decoded set.
func withLabel(labels map[string]string, label string) map[string]string {
	if labels == nil {
		labels = make(map[string]string, 1)
	}
	labels[types.PluginLabel] = label
	return labels
}
