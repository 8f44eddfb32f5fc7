package local

import (
	"context"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// ListPlugins returns a page of plugins with their statuses.
func (s *PluginsService) ListPlugins(ctx context.Context, query types.PluginQuery) ([]types.Plugin, string, error) {
	return s.ListPluginsWithin(ctx, nil, query)
}

// ListPluginsWithin is [PluginsService.ListPlugins] for those in scope.
func (s *PluginsService) ListPluginsWithin(
	ctx context.Context, scope *types.Scope, query types.PluginQuery,
) ([]types.Plugin, string, error) {
	if query.Status != "" && !slices.Contains(types.StatusCodes(), query.Status) {
		return nil, "", types.BadField("status", "must be one of %v", types.StatusCodes())
	}
	filter := pluginFilter{search: strings.ToLower(strings.TrimSpace(query.Search)), status: query.Status, scope: scope}
	list := backend.List[types.Plugin]{
		Dir:    layout.Plugins,
		Sparse: filter != pluginFilter{},
		Convert: func(records []backend.Record) ([]*types.Plugin, error) {
			return s.matchingPlugins(ctx, records, filter)
		},
	}
	return list.Page(ctx, s.backend.etcd, query.Page)
}

// matchingPlugins joins consecutive plugins with their statuses. Those that do not pass filter are nil.
func (s *PluginsService) matchingPlugins(
	ctx context.Context, records []backend.Record, filter pluginFilter,
) ([]*types.Plugin, error) {
	first := records[0].Name(layout.Plugins)
	last := records[len(records)-1].Name(layout.Plugins)
	found, err := s.backend.etcd.GetSpan(ctx, backend.Through(layout.Statuses+first, layout.Statuses+last))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	statuses := make(map[string]backend.Record, len(found))
	for _, status := range found {
		statuses[status.Name(layout.Statuses)] = status
	}

	plugins := make([]*types.Plugin, len(records))
	for i, record := range records {
		if !filter.mayPass(record) {
			continue
		}
		entry := decodePlugin(record)
		plugin := &entry.storedWithStatus(statuses[entry.name]).Plugin
		if filter.passes(plugin) {
			plugins[i] = plugin
		}
	}
	return plugins, nil
}

type pluginFilter struct {
	// search is in lower case.
	search string
	status types.StatusCode
	scope  *types.Scope
}

// mayPass rules out most records of a search, which is cheaper than decoding them.
func (f pluginFilter) mayPass(record backend.Record) bool {
	return f.finds(record.Name(layout.Plugins)) || f.finds(string(record.Value))
}

func (f pluginFilter) passes(plugin *types.Plugin) bool {
	found := f.finds(plugin.Metadata.Name) || f.finds(plugin.Spec.Type)
	hasStatus := f.status == "" || f.status == plugin.Status.Code
	return found && hasStatus && f.scope.Admits(plugin.Metadata.Labels)
}

func (f pluginFilter) finds(text string) bool {
	return strings.Contains(strings.ToLower(text), f.search)
}
