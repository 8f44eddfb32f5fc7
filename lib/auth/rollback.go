package auth

import (
	"context"
	"errors"
	"fmt"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/services"
)

func (s *Server) rollBack(ctx context.Context, by actor, req types.RollbackRequest) (types.WriteResult, error) {
	if !req.DryRun && by.Role != types.RoleAdmin {
		if err := s.allow(ctx, by, "rollbacks"); err != nil {
			return types.WriteResult{}, trace.Wrap(err)
		}
	}
	attempt := func(ctx context.Context, by services.Actor) (types.WriteResult, error) {
		try := func(ctx context.Context, plugin *services.StoredPlugin, name string, secret types.Credential) error {
			return s.tryOlder(ctx, by, plugin, name, secret)
		}
		return s.credentials.RollBack(ctx, by, req, try)
	}
	return s.write(ctx, by, "roll back "+req.Plugin, attempt)
}

func (s *Server) tryOlder(
	ctx context.Context, by services.Actor, plugin *services.StoredPlugin, name string, secret types.Credential,
) error {
	typ, err := s.registry.Get(plugin.Spec.Type)
	if err != nil {
		return trace.Wrap(err)
	}
	err = typ.Try(ctx, plugin.Plugin, secret, pluginhost.PrecedentOf(plugin))
	failure, ok := errors.AsType[*types.VendorError](err)
	if !ok {
		return trace.Wrap(err)
	}
	failure.Message = fmt.Sprintf(
		"Credential %s failed its check, so nothing was rolled back. %s", name, failure.Message)
	return trace.Wrap(s.recordFailedCheck(ctx, by, plugin.Plugin, failure))
}
