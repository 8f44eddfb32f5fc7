package auth

import (
	"cmp"
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/audit"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// sight is what a confined caller sees during one call. It looks each plugin up once.
type sight struct {
	server *Server
	scope  *types.Scope
	// plugins has nil for one that is missing or out of scope.
	plugins map[string]*services.StoredPlugin
}

// maxRemembered bounds that, for a call that follows the log for ever.
const maxRemembered = 10_000

func (s *Server) newSight(scope *types.Scope) *sight {
	return &sight{server: s, scope: scope, plugins: map[string]*services.StoredPlugin{}}
}

func (s *sight) plugin(ctx context.Context, name string) (*services.StoredPlugin, error) {
	if plugin, known := s.plugins[name]; known || name == "" {
		return plugin, nil
	}
	plugin, err := s.server.plugins.GetPluginSpec(ctx, name)
	if err != nil && !trace.IsNotFound(err) {
		return nil, trace.Wrap(err)
	}
	if err != nil || !s.scope.Admits(plugin.Metadata.Labels) {
		plugin = nil
	}
	if len(s.plugins) >= maxRemembered {
		clear(s.plugins)
	}
	s.plugins[name] = plugin
	return plugin, nil
}

// seesEvent leaves out those of an earlier plugin with the same name.
func (s *sight) seesEvent(ctx context.Context, event types.Event) (bool, error) {
	plugin, err := s.plugin(ctx, event.Plugin)
	return plugin != nil && !event.Time.Before(plugin.Created), trace.Wrap(err)
}

func (s *Server) listCredentials(
	ctx context.Context, scope *types.Scope, query types.CredentialQuery,
) ([]types.CredentialInfo, string, error) {
	isOfOnePlugin := query.Name != "" || query.Plugin != ""
	if scope == nil || isOfOnePlugin {
		return s.credentials.ListPluginStaticCredentials(ctx, query)
	}
	seen := s.newSight(scope)
	return s.credentials.ListCredentialsOfSome(ctx, query.Page, func(name string) (bool, error) {
		plugin, err := seen.plugin(ctx, name)
		return plugin != nil, trace.Wrap(err)
	})
}

func (s *Server) searchEvents(
	ctx context.Context, scope *types.Scope, query types.EventQuery,
) ([]types.Event, string, error) {
	if scope == nil {
		return s.auditLog.SearchEvents(ctx, query)
	}
	seen := s.newSight(scope)
	size := backend.PageSize(query.Page)
	var visible []types.Event
	for event, err := range services.All(func(page types.Page) ([]types.Event, string, error) {
		part := query
		part.Page = types.Page{Size: page.Size, Token: cmp.Or(page.Token, query.Token)}
		return s.auditLog.SearchEvents(ctx, part)
	}) {
		if err != nil {
			return nil, "", trace.Wrap(err)
		}
		sees, err := seen.seesEvent(ctx, event)
		switch {
		case err != nil:
			return nil, "", trace.Wrap(err)
		case sees && len(visible) == size:
			return visible, audit.TokenAt(event), nil
		case sees:
			visible = append(visible, event)
		}
	}
	return visible, "", nil
}

func (s *Server) followEvents(
	ctx context.Context, scope *types.Scope, after int64, handle func(types.Event) error,
) error {
	if scope == nil {
		return s.auditLog.FollowEvents(ctx, after, handle)
	}
	seen := s.newSight(scope)
	return s.auditLog.FollowEvents(ctx, after, func(event types.Event) error {
		switch event.Type {
		case events.PluginCreate, events.PluginUpdate, events.PluginDelete:
			delete(seen.plugins, event.Plugin) // It may have other labels now.
		}
		if sees, err := seen.seesEvent(ctx, event); err != nil || !sees {
			return trace.Wrap(err)
		}
		return handle(event)
	})
}

func (s *Server) countPlugins(ctx context.Context, scope *types.Scope) (map[types.StatusCode]int64, error) {
	if scope == nil {
		summary, err := s.pluginState.Summarize(ctx)
		return summary.ByStatus, trace.Wrap(err)
	}
	counts := map[types.StatusCode]int64{}
	list := func(page types.Page) ([]types.Plugin, string, error) {
		return s.plugins.ListPluginsWithin(ctx, scope, types.PluginQuery{Page: page})
	}
	for plugin, err := range services.All(list) {
		if err != nil {
			return nil, trace.Wrap(err)
		}
		counts[plugin.Status.Code]++
	}
	return counts, nil
}
