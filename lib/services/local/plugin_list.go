package local

import (
	"context"
	"encoding/base64"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/util/text"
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
	query.Search = text.Trim(query.Search)
	if query.Search != "" || query.Status != "" || query.TroubleFirst {
		return s.search(ctx, scope, query)
	}
	list := backend.List[types.Plugin]{
		Dir:    layout.Plugins,
		Sparse: scope != nil,
		Convert: func(records []backend.Record) ([]*types.Plugin, error) {
			return s.withStatuses(ctx, records, scope)
		},
	}
	return list.Page(ctx, s.backend.etcd, query.Page)
}

// withStatuses joins consecutive plugins with their statuses. Those outside scope are nil.
func (s *PluginsService) withStatuses(
	ctx context.Context, records []backend.Record, scope *types.Scope,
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
		if entry := decodePlugin(record); scope.Admits(entry.Labels) {
			plugins[i] = &entry.storedWithStatus(statuses[entry.name]).Plugin
		}
	}
	return plugins, nil
}

// search asks the roster which plugins to read.
func (s *PluginsService) search(
	ctx context.Context, scope *types.Scope, query types.PluginQuery,
) ([]types.Plugin, string, error) {
	after, err := placeOfToken(query)
	if err != nil {
		return nil, "", trace.Wrap(err)
	}
	size := backend.PageSize(query.Page)
	atOnce := size + 1 // One more shows whether there is a next page.
	if scope != nil {
		atOnce = max(atOnce, 1000)
	}

	var page []types.Plugin
	var last place
	for {
		var places []place
		if err := s.backend.roster.Read(ctx, func(r *roster) { places = r.find(query, after, atOnce) }); err != nil {
			return nil, "", trace.Wrap(err)
		}
		plugins, err := s.readPlaces(ctx, places)
		if err != nil {
			return nil, "", trace.Wrap(err)
		}
		for i, plugin := range plugins {
			fits := plugin != nil && (query.Status == "" || query.Status == plugin.Status.Code)
			if !fits || !scope.Admits(plugin.Metadata.Labels) {
				continue
			}
			if len(page) == size {
				return page, tokenOfPlace(query, last), nil
			}
			page = append(page, *plugin)
			last = places[i]
		}
		if len(places) < atOnce {
			return page, "", nil
		}
		after = places[len(places)-1]
	}
}

// readPlaces has nil for a plugin that has just been deleted.
func (s *PluginsService) readPlaces(ctx context.Context, places []place) ([]*types.Plugin, error) {
	var plugins []*types.Plugin
	for part := range slices.Chunk(places, backend.MaxOps/2) {
		var keys []string
		for _, at := range part {
			keys = append(keys, layout.Plugins+at.name, layout.Statuses+at.name)
		}
		found, err := s.backend.etcd.GetMany(ctx, keys...)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		for pair := range slices.Chunk(found, 2) {
			var plugin *types.Plugin
			if pair[0].Exists() {
				plugin = &decodePlugin(pair[0]).storedWithStatus(pair[1]).Plugin
			}
			plugins = append(plugins, plugin)
		}
	}
	return plugins, nil
}

// tokenOfPlace is that of a plain list, but for a first byte with the trouble if that counts.
func tokenOfPlace(query types.PluginQuery, at place) string {
	var token []byte
	if query.TroubleFirst {
		token = append(token, byte(at.trouble))
	}
	return base64.RawURLEncoding.EncodeToString(append(token, at.name...))
}

func placeOfToken(query types.PluginQuery) (place, error) {
	token, err := base64.RawURLEncoding.DecodeString(query.Token)
	if err != nil {
		return place{}, backend.ErrBadToken
	}
	if !query.TroubleFirst || len(token) == 0 {
		return place{name: string(token)}, nil
	}
	if lineup.Trouble(token[0]) > lineup.NoTrouble {
		return place{}, backend.ErrBadToken
	}
	return place{trouble: lineup.Trouble(token[0]), name: string(token[1:])}, nil
}
