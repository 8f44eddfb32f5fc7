package local

import (
	"context"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/services"
)

// RollBack takes a plugin back to the credential before its newest, if try accepts
// that one, by deleting the newer matches. Otherwise it changes nothing.
func (s *PluginStaticCredentialsService) RollBack(
	ctx context.Context, by services.Actor, req types.RollbackRequest, try services.TryCredential,
) (types.WriteResult, error) {
	if err := s.backend.checkActor(by); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return backend.RetryValue(ctx, func() (types.WriteResult, error) {
		r, err := s.planRollback(ctx, req)
		if err != nil {
			return types.WriteResult{}, trace.Wrap(err)
		}
		req.From = r.result.Removed[0] // A rotation that comes in between is not the one to undo.
		if req.DryRun {
			return r.result, nil
		}
		if err := s.tryOlder(ctx, by, r, try); err != nil {
			return types.WriteResult{}, trace.Wrap(err)
		}
		reason := "rolled back to " + r.result.RolledBackTo
		return r.result, s.remove(ctx, by, r.plugin, r.result, reason)
	})
}

type rollback struct {
	plugin pluginEntry
	stored *services.StoredPlugin
	result types.WriteResult
}

func (s *PluginStaticCredentialsService) planRollback(
	ctx context.Context, req types.RollbackRequest,
) (*rollback, error) {
	plugin, status, err := s.backend.readPluginAndStatus(ctx, req.Plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if plugin.OAuth {
		return nil, trace.BadParameter(
			"plugin %q is connected by OAuth and has no credentials to go back to; connect it again", req.Plugin)
	}
	h, err := s.backend.readHistory(ctx, plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	r := &rollback{plugin: plugin, stored: plugin.storedWithStatus(status)}
	matches := lineup.Matches(&r.stored.Plugin, h.credentials)
	if i := lineup.Index(h.credentials, r.stored.Status.NewestCredential); i == 0 && h.credentials[i].Damaged {
		matches = slices.Insert(matches, 0, h.credentials[i]) // The plugin has fallen back from it.
	}
	if req.From != "" && lineup.Index(matches, req.From) != 0 {
		return nil, trace.CompareFailed(
			"credential %s is no longer the newest of %s, so nothing was rolled back", req.From, req.Plugin)
	}

	target := rollbackTarget(h, matches, lineup.InUse(&r.stored.Plugin, h.credentials))
	if target < 0 {
		return nil, trace.BadParameter(
			"plugin %q has no older credential with another secret to go back to", req.Plugin)
	}
	if name := matches[target].Metadata.Name; slices.Contains(plugin.Rotating.Revoking, name) {
		return nil, trace.BadParameter(
			"credential %s is being revoked at the vendor, so it is too late to go back", name)
	}
	r.result = types.WriteResult{
		Plugin:       plugin.name,
		Revision:     plugin.Revision,
		RolledBackTo: matches[target].Metadata.Name,
	}
	for _, newer := range matches[:target] {
		r.result.Removed = append(r.result.Removed, newer.Metadata.Name)
	}
	return r, nil
}

// rollbackTarget is the match that the plugin has fallen back to, or else the
// newest with another secret than the first. It is -1 if there is none.
func rollbackTarget(h *secretHistory, matches []types.CredentialInfo, inUse string) int {
	if fallenBackTo := lineup.Index(matches, inUse); fallenBackTo > 0 {
		return fallenBackTo
	}
	return slices.IndexFunc(matches, func(c types.CredentialInfo) bool {
		digest := h.digest(c.Metadata.Name)
		return digest != "" && digest != h.digest(matches[0].Metadata.Name)
	})
}

// tryOlder records the read as the server's own, as the caller never sees the secret.
func (s *PluginStaticCredentialsService) tryOlder(
	ctx context.Context, by services.Actor, r *rollback, try services.TryCredential,
) error {
	name := r.result.RolledBackTo
	purpose := "to try it for a rollback by " + text.Clip(by.User, types.MaxNameBytes)
	secret, err := s.ReadOwn(ctx, r.stored, name, purpose)
	if trace.IsNotFound(err) {
		return services.ErrStale
	}
	if err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(try(ctx, r.stored, name, secret))
}
