package auth

import (
	"context"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/services"
)

// CreatePluginStaticCredentials adds a credential to a plugin, which moves to it.
func (a *ServerWithRoles) CreatePluginStaticCredentials(
	ctx context.Context, plugin string, credentials types.PluginStaticCredentials, options types.WriteOptions,
) (types.WriteResult, error) {
	if err := a.authorizeOn(ctx, writePlugins, plugin); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return a.server.addCredential(ctx, a.actor(ctx), plugin, credentials, options)
}

// ListPluginStaticCredentials returns a page of credentials without their secrets.
func (a *ServerWithRoles) ListPluginStaticCredentials(
	ctx context.Context, query types.CredentialQuery,
) ([]types.CredentialInfo, string, error) {
	if err := a.authorizeOnCredentials(ctx, query); err != nil {
		return nil, "", trace.Wrap(err)
	}
	return a.server.listCredentials(ctx, a.caller.Scope, query)
}

// DeletePluginStaticCredentials deletes one credential.
func (a *ServerWithRoles) DeletePluginStaticCredentials(ctx context.Context, name string) error {
	if err := a.authorizeOnCredential(ctx, deletePlugins, name); err != nil {
		return trace.Wrap(err)
	}
	return a.server.deleteCredential(ctx, a.actor(ctx), name)
}

// RollBack takes a plugin back to the credential before its newest, if the vendor accepts that one.
func (a *ServerWithRoles) RollBack(ctx context.Context, req types.RollbackRequest) (types.WriteResult, error) {
	if err := a.authorizeOn(ctx, deletePlugins, req.Plugin); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return a.server.rollBack(ctx, a.actor(ctx), req)
}

// SteerRotation asks the manager to start, abandon or resume a plugin's rotation at the vendor.
func (a *ServerWithRoles) SteerRotation(ctx context.Context, req types.RotationRequest) (types.WriteResult, error) {
	if err := a.authorizeOn(ctx, writePlugins, req.Plugin); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return a.server.steerRotation(ctx, a.actor(ctx), req)
}

// GetPluginStaticCredentials returns a credential with its secret.
func (a *ServerWithRoles) GetPluginStaticCredentials(
	ctx context.Context, name string,
) (types.PluginStaticCredentials, error) {
	owns := func(plugin *services.StoredPlugin) bool { return slices.Contains(plugin.CredentialNames, name) }
	reader, err := a.authorizeRead(ctx, name, owns)
	if err != nil {
		return types.PluginStaticCredentials{}, trace.Wrap(err)
	}
	return reader.GetPluginStaticCredentials(ctx, a.actor(ctx).audited(), name)
}

// GetPluginStaticCredentialsByLabels returns the credentials that carry all of labels, with their secrets.
func (a *ServerWithRoles) GetPluginStaticCredentialsByLabels(
	ctx context.Context, labels map[string]string,
) ([]types.PluginStaticCredentials, error) {
	label := labels[types.PluginLabel]
	owns := func(plugin *services.StoredPlugin) bool { return plugin.Label() == label }
	reader, err := a.authorizeRead(ctx, label, owns)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return reader.GetPluginStaticCredentialsByLabels(ctx, a.actor(ctx).audited(), labels)
}
