package auth

import (
	"context"
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

func (s *Server) readCredential(ctx context.Context, by actor, name string, only *local.Plugin) (types.PluginStaticCredentials, error) {
	for freshness := local.Nearest; ; freshness = local.Latest {
		var revealed []types.PluginStaticCredentials
		stored, err := s.store.GetPluginStaticCredentials(ctx, name, freshness)
		if err == nil {
			revealed, err = s.reveal(ctx, by, []*local.Credential{stored}, only)
		}
		if err == nil {
			return revealed[0], nil
		}
		if trace.IsConnectionProblem(err) || (freshness == local.Latest && !errors.Is(err, local.ErrStale)) {
			return types.PluginStaticCredentials{}, trace.Wrap(err)
		}
	}
}

func (s *Server) readCredentialsByLabels(ctx context.Context, by actor, labels map[string]string, only *local.Plugin) ([]types.PluginStaticCredentials, error) {
	for {
		stored, err := s.store.GetPluginStaticCredentialsByLabels(ctx, labels)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		// One that is not found was deleted between the two reads.
		if revealed, err := s.reveal(ctx, by, stored, only); !errors.Is(err, local.ErrStale) && !trace.IsNotFound(err) {
			return revealed, trace.Wrap(err)
		}
	}
}

// reveal is the one way in which a secret leaves over the API. It returns only
// once the reads are in the audit log. If only is set, the credentials must be
// that plugin's, for its present destination.
func (s *Server) reveal(ctx context.Context, by actor, stored []*local.Credential, only *local.Plugin) ([]types.PluginStaticCredentials, error) {
	revealed, reads := make([]types.PluginStaticCredentials, len(stored)), make([]types.Event, len(stored))
	for i, c := range stored {
		name, destination := c.Metadata.Name, c.Destination()
		if only != nil {
			typ, err := s.registry.Get(only.Spec.Type)
			if err != nil {
				return nil, trace.Wrap(err)
			}
			if c.Metadata.Labels[types.PluginLabel] != only.Label() {
				return nil, trace.NotFound("credential %q does not exist", name)
			}
			destination = typ.Destination(only.Spec.Settings)
		}
		value, err := s.store.Decrypt(ctx, c, destination)
		if errors.Is(err, local.ErrUnreadable) {
			return nil, trace.Errorf("credential %q does not decrypt: its record was damaged or moved; delete it", name)
		} else if err != nil {
			return nil, trace.Wrap(err)
		}
		revealed[i] = types.PluginStaticCredentials{Metadata: c.Metadata, Spec: types.PluginStaticCredentialsSpec{Credentials: value}}
		reads[i] = s.event(by, types.Event{Type: events.CredentialsRead, Name: name, Plugin: c.Plugin, PluginType: c.PluginType, Success: true})
	}
	if err := s.store.RecordReads(ctx, stored, reads); err != nil {
		return nil, trace.Wrap(err)
	}
	return revealed, nil
}

func (s *Server) listCredentials(ctx context.Context, query types.CredentialQuery) ([]types.CredentialInfo, string, error) {
	if query.Name != "" {
		c, err := s.store.GetPluginStaticCredentials(ctx, query.Name, local.Latest)
		if err != nil {
			return nil, "", trace.Wrap(err)
		}
		if query.Plugin != "" && query.Plugin != c.Plugin {
			return nil, "", trace.NotFound("plugin %q has no credential %q", query.Plugin, query.Name)
		}
		return []types.CredentialInfo{c.CredentialInfo}, "", nil
	}
	if query.Plugin == "" {
		return s.store.ListPluginStaticCredentials(ctx, query.Page)
	}
	plugin, err := s.store.GetPluginSpec(ctx, query.Plugin, local.Latest)
	if err != nil {
		return nil, "", trace.Wrap(err)
	}
	stored, err := s.store.CredentialsOf(ctx, plugin.Label())
	if err == nil && len(stored) == 0 {
		// The plugin may have been deleted between the two reads.
		var now *local.Plugin
		if now, err = s.store.GetPluginSpec(ctx, query.Plugin, local.Latest); err == nil && now.Label() != plugin.Label() {
			return s.listCredentials(ctx, query)
		}
	}
	infos := make([]types.CredentialInfo, len(stored))
	for i, c := range stored {
		infos[i] = c.CredentialInfo
		infos[i].Plugin = query.Plugin
	}
	return infos, "", trace.Wrap(err)
}

func (s *Server) deleteCredential(ctx context.Context, by actor, name string) error {
	return s.remove(ctx, by, "delete credential "+name, func(requestID string) error {
		plugin, err := s.store.GetPluginByCredential(ctx, name)
		if err != nil {
			return trace.Wrap(err)
		}
		if plugin.Damaged {
			return trace.BadParameter("the stored record of plugin %q is damaged; delete the whole plugin", plugin.Metadata.Name)
		}
		return s.store.UpdatePlugin(ctx, plugin, local.Change{Plugin: plugin.Plugin, Remove: []string{name}}, local.Trail{
			RequestID: requestID, Events: []types.Event{s.pluginEvent(by, events.CredentialsDelete, &plugin.Plugin, name, "")},
		})
	})
}
