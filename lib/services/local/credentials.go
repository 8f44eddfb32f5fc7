package local

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// PluginStaticCredentialsService stores credentials under the label of their
// plugin. It implements [services.CredentialLister], [services.CredentialReader]
// and [services.CredentialWriter]. A plugin's first credentials are stored by
// [PluginsService.CreatePlugin].
type PluginStaticCredentialsService struct {
	credentialReader
}

// NewPluginStaticCredentialsService returns the credentials in b.
func NewPluginStaticCredentialsService(b *Backend) *PluginStaticCredentialsService {
	return &PluginStaticCredentialsService{credentialReader{backend: b}}
}

// CreatePluginStaticCredentials adds a credential that becomes the plugin's newest
// match. It calls no vendor, whatever options say, and the event records that.
func (s *PluginStaticCredentialsService) CreatePluginStaticCredentials(
	ctx context.Context, by services.Actor, plugin string,
	credential types.PluginStaticCredentials, options types.WriteOptions,
) (types.WriteResult, error) {
	change := services.PluginChange{
		Credentials:       []types.PluginStaticCredentials{credential},
		RetireAfter:       options.RetireAfter,
		RefuseSecretInUse: options.RefuseSecretInUse,
		DryRun:            options.DryRun,
	}
	add := func(opts ...backend.ReadOption) (types.WriteResult, error) {
		result, err := s.add(ctx, by, plugin, change, opts)
		return result, draft.OfOneCredential(err)
	}
	if options.DryRun {
		return backend.RetryValue(ctx, func() (types.WriteResult, error) { return add() })
	}
	return nearestFirst(ctx, add)
}

func (s *PluginStaticCredentialsService) add(
	ctx context.Context, by services.Actor, plugin string, change services.PluginChange, opts []backend.ReadOption,
) (types.WriteResult, error) {
	before, err := s.backend.readPlugin(ctx, plugin, opts...)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	w, err := s.backend.prepareUpdate(by, before, change)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if err := w.draft.Contradiction(0); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return w.run(ctx)
}

// DeletePluginStaticCredentials deletes the credential called name.
func (s *PluginStaticCredentialsService) DeletePluginStaticCredentials(
	ctx context.Context, by services.Actor, name string,
) error {
	return backend.Retry(ctx, func() error {
		plugin, err := s.ownerOf(ctx, name)
		if err != nil {
			return trace.Wrap(err)
		}
		if plugin.damaged {
			return trace.BadParameter("the stored record of plugin %q is damaged; delete the whole plugin", plugin.name)
		}
		return s.remove(ctx, by, plugin, types.WriteResult{Removed: []string{name}}, "")
	})
}

// ownerOf reads a credential's plugin. It is stale if the name changes hands meanwhile.
func (s *PluginStaticCredentialsService) ownerOf(ctx context.Context, name string) (pluginEntry, error) {
	indexed, err := s.backend.readIndex(ctx, name)
	if err != nil {
		return pluginEntry{}, trace.Wrap(err)
	}
	found, err := s.backend.etcd.GetMany(ctx, layout.CredentialNames+name, layout.Plugins+indexed.plugin)
	if err != nil {
		return pluginEntry{}, trace.Wrap(err)
	}
	indexedNow, plugin := found[0], found[1]
	if decodeIndex(indexedNow) != indexed {
		return pluginEntry{}, services.ErrStale
	}
	if !plugin.Exists() {
		return pluginEntry{}, pluginNotFound(indexed.plugin)
	}
	return decodePlugin(plugin), nil
}

// remove deletes the credentials in result.Removed, which are known to be the plugin's.
func (s *PluginStaticCredentialsService) remove(
	ctx context.Context, by services.Actor, plugin pluginEntry, result types.WriteResult, reason string,
) error {
	if err := s.backend.checkActor(by); err != nil {
		return trace.Wrap(err)
	}
	if err := plugin.checkScope(by); err != nil {
		return trace.Wrap(err)
	}
	history, err := s.backend.readHistory(ctx, plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	t := s.backend.etcd.Begin()
	deletions, err := s.backend.removeCredentials(t, by, history, result.Removed, reason)
	if err != nil {
		return trace.Wrap(err)
	}
	plugin.dropCredentials(result.Removed)
	putPlugin(t, plugin)
	return trace.Wrap(t.CommitInGroup(ctx, backend.Trail{Events: deletions, RequestID: by.RequestID, Result: result}))
}

// removeCredentials adds their deletion to t, and returns its events. The caller
// takes them out of the plugin's record.
func (b *Backend) removeCredentials(
	t *backend.Txn, by services.Actor, history *secretHistory, names []string, reason string,
) ([]types.Event, error) {
	var deletions []types.Event
	for _, name := range names {
		deleteCredential(t, history.plugin, name)
		deletions = append(deletions, b.event(by, events.CredentialsDelete, history.plugin, name, reason))
	}
	return deletions, trace.Wrap(history.rememberDeleted(t, names))
}
