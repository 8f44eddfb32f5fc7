package auth

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/lib/services"
)

func (s *Server) controlPlugin(
	ctx context.Context, by actor, name string, action types.PluginAction,
) (types.WriteResult, error) {
	// Each of the others has the manager read a secret and call the vendor.
	if action != types.PluginPause {
		if err := s.allow(ctx, by, "requests to sync or resume"); err != nil {
			return types.WriteResult{}, trace.Wrap(err)
		}
	}
	attempt := func(ctx context.Context, by services.Actor) (types.WriteResult, error) {
		if action == types.PluginSync {
			if err := s.admitSync(ctx, name); err != nil {
				return types.WriteResult{}, trace.Wrap(err)
			}
		}
		return s.plugins.ControlPlugin(ctx, by, name, action)
	}
	return s.write(ctx, by, string(action)+" "+name, attempt)
}

func (s *Server) admitSync(ctx context.Context, name string) error {
	plugin, typ, err := s.readWithType(ctx, name)
	switch {
	case err != nil:
		return trace.Wrap(err)
	case !lineup.HasInventory(&typ.PluginType, plugin.Status):
		return trace.BadParameter("plugin %q is of type %s, which has no inventory to sync", name, typ.Name)
	case plugin.Paused:
		return errPaused(name)
	}
	return nil
}

// readWithType returns a plugin with its status, unless this server could not run it.
func (s *Server) readWithType(ctx context.Context, name string) (*services.StoredPlugin, *pluginhost.Type, error) {
	plugin, err := s.plugins.GetPlugin(ctx, name)
	if err != nil {
		return nil, nil, trace.Wrap(err)
	}
	if err := draft.RequireIntact(plugin); err != nil {
		return nil, nil, trace.Wrap(err)
	}
	typ, err := s.registry.Get(plugin.Spec.Type)
	return plugin, typ, trace.Wrap(err)
}

func errPaused(name string) error {
	return trace.BadParameter("plugin %q is paused; resume it first", name)
}
