package local

import (
	"context"

	"github.com/gravitational/trace"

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
		plugin, err := s.backend.readPlugin(ctx, name)
		if err != nil {
			return trace.Wrap(err)
		}
		if plugin.damaged {
			if err := s.traceOwnership(ctx, &plugin); err != nil {
				return trace.Wrap(err)
			}
		}
		return s.delete(ctx, by, plugin)
	})
}

func (s *PluginsService) delete(ctx context.Context, by services.Actor, plugin pluginEntry) error {
	b := s.backend
	t := b.etcd.Begin()
	t.IfUnchanged(plugin.key(), plugin.raw.Modified)
	for _, dir := range layout.ByPluginName {
		t.Delete(dir + plugin.name)
	}
	for _, dir := range layout.ByPluginLabel {
		t.DeleteAll(backend.Within(dir + plugin.Label + "/"))
	}
	trail := backend.Trail{RequestID: by.RequestID}
	for _, name := range plugin.Credentials {
		t.Delete(layout.CredentialNames + name)
		trail.Events = append(trail.Events, b.event(by, events.CredentialsDelete, plugin, name, "with its plugin"))
	}
	trail.Events = append(trail.Events, b.event(by, events.PluginDelete, plugin, plugin.name, ""))
	return trace.Wrap(t.Commit(ctx, trail))
}

// traceOwnership fills in the label and the credentials of a damaged plugin from other records.
func (s *PluginsService) traceOwnership(ctx context.Context, plugin *pluginEntry) error {
	etcd := s.backend.etcd
	rawStatus, err := etcd.Get(ctx, layout.Statuses+plugin.name)
	if err != nil {
		return trace.Wrap(err)
	}
	status, _ := backend.Decode[statusRecord](rawStatus)
	plugin.Label = status.Label
	return etcd.Scan(ctx, backend.Within(layout.CredentialNames), func(record backend.Record) error {
		if indexed := decodeIndex(record); indexed.plugin == plugin.name {
			plugin.Label = indexed.label
			plugin.Credentials = append(plugin.Credentials, indexed.name)
		}
		return nil
	})
}
