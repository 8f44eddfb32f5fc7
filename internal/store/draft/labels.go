package draft

import (
	"maps"
	"slices"

	"github.com/plugsafe/plugsafe/api/types"
)

// WithoutLabel returns labels without the plugin label. It may return labels itself.
func WithoutLabel(labels map[string]string) map[string]string {
	if _, has := labels[types.PluginLabel]; !has {
		return labels
	}
	rest := maps.Clone(labels)
	delete(rest, types.PluginLabel)
	return rest
}

// SameLabels compares two sets, apart from the plugin label.
func SameLabels(a, b map[string]string) bool { return maps.Equal(WithoutLabel(a), WithoutLabel(b)) }

// Selects reports whether the plugin would use a credential of its own with these labels.
func (d *Draft) Selects(labels map[string]string) bool {
	for key, wanted := range d.Plugin.Selector() {
		if key != types.PluginLabel && labels[key] != wanted {
			return false
		}
	}
	return true
}

// NewestMatch returns the index of the added credential that the plugin will
// start on. If it selects none of them, found is false.
func (d *Draft) NewestMatch() (index int, found bool) {
	for i, credential := range slices.Backward(d.Credentials) {
		if d.Selects(credential.Metadata.Labels) {
			return i, true
		}
	}
	return 0, false
}

// Contradiction returns an error if a credential has a label that the plugin
// selects by, with another value.
func (d *Draft) Contradiction(index int) error {
	selector := d.Plugin.Selector()
	labels := d.Credentials[index].Metadata.Labels
	for _, key := range slices.Sorted(maps.Keys(selector)) {
		if given, has := labels[key]; has && given != selector[key] {
			return types.BadField(CredentialField(index, "metadata.labels."+key),
				"contradicts the plugin's reference, so the plugin would never use this credential")
		}
	}
	return nil
}

// CompleteLabels gives a credential the labels that the plugin selects by, unless
// it contradicts them.
func (d *Draft) CompleteLabels(index int) {
	metadata := &d.Credentials[index].Metadata
	if d.Selects(metadata.Labels) || d.Contradiction(index) != nil {
		return
	}
	completed := maps.Clone(d.Plugin.Selector())
	maps.Copy(completed, metadata.Labels)
	metadata.Labels = completed
}
