package auth

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/lib/services"
)

func (s *Server) getPlugin(ctx context.Context, name string) (types.Plugin, error) {
	plugin, err := s.plugins.GetPlugin(ctx, name)
	if err != nil {
		return types.Plugin{}, trace.Wrap(err)
	}
	return plugin.Plugin, nil
}

func (s *Server) requireUnusedName(ctx context.Context, name string) error {
	_, err := s.plugins.GetPluginSpec(ctx, name)
	switch {
	case trace.IsNotFound(err):
		return nil
	case err != nil:
		return trace.Wrap(err)
	}
	return draft.NameTaken(name)
}

func (s *Server) deletePlugin(ctx context.Context, by actor, name string) error {
	return s.remove(ctx, by, "delete plugin "+name, func(by services.Actor) error {
		return s.plugins.DeletePlugin(ctx, by, name)
	})
}

func (s *Server) deleteCredential(ctx context.Context, by actor, name string) error {
	return s.remove(ctx, by, "delete credential "+name, func(by services.Actor) error {
		return s.credentials.DeletePluginStaticCredentials(ctx, by, name)
	})
}

func (s *Server) acceptDeletions(ctx context.Context, by actor, plugin string, ids []string) error {
	return s.remove(ctx, by, "accept deletions of "+plugin, func(by services.Actor) error {
		return s.plugins.AcceptDeletions(ctx, by, plugin, ids)
	})
}
