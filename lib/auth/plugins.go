package auth

import (
	"context"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

func (s *Server) getPlugin(ctx context.Context, name string) (types.Plugin, error) {
	plugin, err := s.store.GetPlugin(ctx, name)
	if err != nil {
		return types.Plugin{}, trace.Wrap(err)
	}
	return plugin.Plugin, nil
}

func (s *Server) listPlugins(ctx context.Context, query types.PluginQuery) ([]types.Plugin, string, error) {
	if query.Status != "" && !slices.Contains(types.StatusCodes(), query.Status) {
		return nil, "", types.BadField("status", "must be one of %v", types.StatusCodes())
	}
	return s.store.ListPlugins(ctx, query)
}

func (s *Server) countPlugins(ctx context.Context) (map[types.StatusCode]int64, error) {
	counts := map[types.StatusCode]int64{}
	err := s.store.EachStatus(ctx, func(_ string, status types.PluginStatus) { counts[status.Code]++ })
	return counts, trace.Wrap(err)
}

func (s *Server) listInventory(ctx context.Context, query types.InventoryQuery) ([]types.InventoryItem, string, error) {
	plugin, err := s.store.GetPluginSpec(ctx, query.Plugin, local.Latest)
	if err != nil {
		return nil, "", trace.Wrap(err)
	}
	return s.store.ListInventory(ctx, plugin.Label(), query.Kind, query.Page)
}

func (s *Server) deletePlugin(ctx context.Context, by actor, name string) error {
	return s.remove(ctx, by, "delete plugin "+name, func(requestID string) error {
		plugin, err := s.store.GetPluginSpec(ctx, name, local.Latest)
		if err != nil {
			return trace.Wrap(err)
		}
		return s.store.DeletePlugin(ctx, plugin, func(credentials []string) local.Trail {
			trail := local.Trail{RequestID: requestID}
			for _, credential := range credentials {
				trail.Events = append(trail.Events, s.pluginEvent(by, events.CredentialsDelete, &plugin.Plugin, credential, "with its plugin"))
			}
			trail.Events = append(trail.Events, s.pluginEvent(by, events.PluginDelete, &plugin.Plugin, name, ""))
			return trail
		})
	})
}
