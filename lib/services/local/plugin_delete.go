package local

import (
	"context"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// DeletePlugin deletes a plugin and all that it owns.
func (s *PluginsService) DeletePlugin(ctx context.Context, by services.Actor, name string) error {
	if err := s.backend.checkActor(by); err != nil {
		return trace.Wrap(err)
	}
	return backend.Retry(ctx, func() error {
		plugin, status, err := s.backend.readPluginAndStatus(ctx, name)
		if err != nil {
			return trace.Wrap(err)
		}
		if err := plugin.checkScope(by); err != nil {
			return trace.Wrap(err)
		}
		if plugin.damaged {
			if err := s.traceOwnership(ctx, &plugin, status); err != nil {
				return trace.Wrap(err)
			}
		}
		return s.delete(ctx, by, plugin, status)
	})
}

func (s *PluginsService) delete(
	ctx context.Context, by services.Actor, plugin pluginEntry, rawStatus backend.Record,
) error {
	b := s.backend
	t := b.etcd.Begin()
	t.IfUnchanged(plugin.key(), plugin.raw.Modified)
	t.IfUnchanged(layout.Statuses+plugin.name, rawStatus.Modified) // Or an incident could stay open.
	for _, dir := range layout.ByPluginName {
		t.Delete(dir + plugin.name)
	}
	for _, dir := range layout.ByPluginLabel {
		t.DeleteAll(backend.Within(dir + plugin.Label + "/"))
	}
	trail := backend.Trail{RequestID: by.RequestID}
	for _, name := range plugin.Credentials {
		t.Delete(layout.CredentialNames + name)
		reason := plugin.whyDeleted(name, "with its plugin")
		trail.Events = append(trail.Events, b.event(by, events.CredentialsDelete, plugin, name, reason))
	}
	status, _ := backend.Decode[statusRecord](rawStatus)
	if status.Progress.IncidentOpen {
		trail.Events = append(trail.Events, b.event(by, events.IncidentClose, plugin, plugin.name, "it is deleted"))
	}
	stillValid := lineup.StayValid(status.Status.Rotation)
	trail.Events = append(trail.Events, b.event(by, events.PluginDelete, plugin, plugin.name, stillValid))
	return trace.Wrap(t.Commit(ctx, trail))
}

// whyDeleted adds to the reason for a deletion that takes the rotation's state along.
func (e pluginEntry) whyDeleted(credential, reason string) string {
	if slices.Contains(e.Rotating.Made, credential) {
		return reason + "; it stays valid at the vendor"
	}
	return reason
}

// traceOwnership fills in the label and the credentials of a damaged plugin from other records.
func (s *PluginsService) traceOwnership(ctx context.Context, plugin *pluginEntry, rawStatus backend.Record) error {
	status, _ := backend.Decode[statusRecord](rawStatus)
	plugin.Label = status.Label
	return s.backend.etcd.Scan(ctx, backend.Within(layout.CredentialNames), func(record backend.Record) error {
		if indexed := decodeIndex(record); indexed.plugin == plugin.name {
			plugin.Label = indexed.label
			plugin.Credentials = append(plugin.Credentials, indexed.name)
		}
		return nil
	})
}
