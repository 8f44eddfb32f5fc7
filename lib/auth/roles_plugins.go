package auth

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// CreatePlugin stores a plugin and its credentials, all or nothing.
func (a *ServerWithRoles) CreatePlugin(ctx context.Context, req types.PluginRequest) (types.WriteResult, error) {
	if err := a.authorize(ctx, writePlugins, req.Plugin.Metadata.Name); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return a.server.createPlugin(ctx, a.actor(ctx), req)
}

// UpdatePlugin edits a plugin and adds the credentials given.
func (a *ServerWithRoles) UpdatePlugin(ctx context.Context, req types.PluginRequest) (types.WriteResult, error) {
	if err := a.authorizeOn(ctx, writePlugins, req.Plugin.Metadata.Name); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return a.server.updatePlugin(ctx, a.actor(ctx), req)
}

// ApplyPlugin creates a plugin, or makes it match the request.
func (a *ServerWithRoles) ApplyPlugin(ctx context.Context, req types.PluginRequest) (types.WriteResult, error) {
	if err := a.authorize(ctx, writePlugins, req.Plugin.Metadata.Name); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return a.server.applyPlugin(ctx, a.actor(ctx), req)
}

// GetPlugin returns a plugin with its status.
func (a *ServerWithRoles) GetPlugin(ctx context.Context, name string) (types.Plugin, error) {
	if err := a.authorizeOn(ctx, readState, name); err != nil {
		return types.Plugin{}, trace.Wrap(err)
	}
	return a.server.getPlugin(ctx, name)
}

// ListPlugins returns a page of plugins.
func (a *ServerWithRoles) ListPlugins(ctx context.Context, query types.PluginQuery) ([]types.Plugin, string, error) {
	if err := a.authorize(ctx, readState, ""); err != nil {
		return nil, "", trace.Wrap(err)
	}
	return a.server.plugins.ListPluginsWithin(ctx, a.caller.Scope, query)
}

// CountPlugins returns how many plugins have each status.
func (a *ServerWithRoles) CountPlugins(ctx context.Context) (map[types.StatusCode]int64, error) {
	if err := a.authorize(ctx, readState, ""); err != nil {
		return nil, trace.Wrap(err)
	}
	return a.server.countPlugins(ctx, a.caller.Scope)
}

// DeletePlugin deletes the plugin and all that it owns.
func (a *ServerWithRoles) DeletePlugin(ctx context.Context, name string) error {
	if err := a.authorizeOn(ctx, deletePlugins, name); err != nil {
		return trace.Wrap(err)
	}
	return a.server.deletePlugin(ctx, a.actor(ctx), name)
}

// ListPluginTypes describes the types that the server runs.
func (a *ServerWithRoles) ListPluginTypes(ctx context.Context) ([]types.PluginType, error) {
	if err := a.authorize(ctx, readState, ""); err != nil {
		return nil, trace.Wrap(err)
	}
	return a.server.registry.Describe(), nil
}

// ListInventory returns a page of what a plugin synced.
func (a *ServerWithRoles) ListInventory(
	ctx context.Context, query types.InventoryQuery,
) ([]types.InventoryItem, string, error) {
	if err := a.authorizeOn(ctx, readState, query.Plugin); err != nil {
		return nil, "", trace.Wrap(err)
	}
	return a.server.pluginState.ListInventory(ctx, query)
}

// AcceptDeletions consents to deletions that a plugin's status shows as held.
func (a *ServerWithRoles) AcceptDeletions(ctx context.Context, plugin string, ids []string) error {
	if err := a.authorizeOn(ctx, deleteInventory, plugin); err != nil {
		return trace.Wrap(err)
	}
	return a.server.acceptDeletions(ctx, a.actor(ctx), plugin, ids)
}

// ControlPlugin asks the manager to pause or resume a plugin, or to sync it now.
func (a *ServerWithRoles) ControlPlugin(
	ctx context.Context, plugin string, action types.PluginAction,
) (types.WriteResult, error) {
	if err := a.authorizeOn(ctx, operatePlugins, plugin); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return a.server.controlPlugin(ctx, a.actor(ctx), plugin, action)
}

// CheckPlugin tries each of a plugin's credentials with the vendor.
func (a *ServerWithRoles) CheckPlugin(ctx context.Context, plugin string) ([]types.CredentialCheck, error) {
	if err := a.authorizeOn(ctx, operatePlugins, plugin); err != nil {
		return nil, trace.Wrap(err)
	}
	return a.server.checkPlugin(ctx, a.actor(ctx), plugin)
}

// BeginOAuth returns the vendor's page on which a person grants access.
func (a *ServerWithRoles) BeginOAuth(ctx context.Context, req types.OAuthRequest) (string, error) {
	if err := a.authorize(ctx, writePlugins, req.Plugin.Metadata.Name); err != nil {
		return "", trace.Wrap(err)
	}
	return a.server.beginOAuth(ctx, a.actor(ctx), req)
}

// CompleteOAuth exchanges the code, stores the tokens and returns the plugin's name.
func (a *ServerWithRoles) CompleteOAuth(ctx context.Context, callback types.OAuthCallback) (string, error) {
	if err := a.authorize(ctx, writePlugins, ""); err != nil {
		return "", trace.Wrap(err)
	}
	return a.server.completeOAuth(ctx, a.actor(ctx), callback)
}
