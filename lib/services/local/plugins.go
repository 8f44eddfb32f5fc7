package local

import (
	"context"

	"github.com/google/uuid"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/util/closed"
	"github.com/plugsafe/plugsafe/lib/services"
)

// PluginsService stores plugins. It implements [services.PluginReader],
// [services.PluginWriter], [services.PluginWatcher] and [services.PluginStateReader].
type PluginsService struct {
	closed.Marker
	backend *Backend
}

// NewPluginsService returns the plugins in b.
func NewPluginsService(b *Backend) *PluginsService { return &PluginsService{backend: b} }

// CreatePlugin draws the plugin's label, and stores it with its first credentials.
func (s *PluginsService) CreatePlugin(
	ctx context.Context, by services.Actor, change services.PluginChange,
) (types.WriteResult, error) {
	if change.Plugin == nil {
		return types.WriteResult{}, trace.BadParameter("services.PluginChange needs Plugin to create one")
	}
	d, err := draft.New(s.backend.findType, *change.Plugin)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if err := setSecrets(d, change); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	empty := pluginEntry{name: d.Plugin.Metadata.Name}
	empty.Label = uuid.NewString()
	empty.Created = s.backend.etcd.Clock.Now().UTC()
	w := pluginWrite{backend: s.backend, by: by, change: change, draft: d, before: empty}
	return backend.RetryValue(ctx, func() (types.WriteResult, error) { return w.run(ctx) })
}

// UpdatePlugin changes a plugin that was read, and fails with [services.ErrStale]
// if it has changed since. An edit goes in change.Plugin. A new destination
// needs a new credential, and deletes all earlier ones.
func (s *PluginsService) UpdatePlugin(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, change services.PluginChange,
) (types.WriteResult, error) {
	before, err := entryOf(plugin)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if change.Plugin == nil {
		// Otherwise a token that is meant for a new address would go to the old one.
		if edited := draft.EditedFields(&before.stored().Plugin, &plugin.Plugin); len(edited) > 0 {
			return types.WriteResult{}, trace.BadParameter(
				"%s was changed in the plugin that was read; set PluginChange.Plugin to store an edit", edited[0])
		}
	}
	w, err := s.backend.prepareUpdate(by, before, change)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return w.run(ctx)
}

// GetPlugin returns a plugin with its status.
func (s *PluginsService) GetPlugin(ctx context.Context, name string) (*services.StoredPlugin, error) {
	plugin, status, err := s.backend.readPluginAndStatus(ctx, name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return plugin.storedWithStatus(status), nil
}

// GetPluginSpec is [PluginsService.GetPlugin] without the status.
func (s *PluginsService) GetPluginSpec(ctx context.Context, name string) (*services.StoredPlugin, error) {
	entry, err := s.backend.readPlugin(ctx, name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return entry.stored(), nil
}

// WatchPlugins calls listed with the names of all plugins, then changed for each
// write of a plugin or its credentials. Whenever the watch ends, as it does when
// etcd compacts past it, it starts over with a new list. It returns with ctx.
func (s *PluginsService) WatchPlugins(ctx context.Context, listed func(names []string), changed func(name string)) {
	etcd := s.backend.etcd
	for ctx.Err() == nil {
		err := etcd.WatchNames(ctx, layout.Plugins, listed, changed)
		if err != nil && ctx.Err() == nil {
			etcd.Log.WithError(err).Warn("The watch on plugins ended; listing them again.")
		}
		backend.Pause(ctx)
	}
}
