package local

import (
	"context"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// AcceptDeletions consents to deletions that a plugin's status shows as held. The
// consent goes in the plugin's record, which the manager watches, and is no edit.
func (s *PluginsService) AcceptDeletions(ctx context.Context, by services.Actor, name string, ids []string) error {
	if err := s.backend.checkActor(by); err != nil {
		return trace.Wrap(err)
	}
	if len(ids) == 0 {
		return types.BadField("ids", "must name at least one of the plugin's held deletions")
	}
	return backend.Retry(ctx, func() error { return s.acceptDeletions(ctx, by, name, ids) })
}

func (s *PluginsService) acceptDeletions(ctx context.Context, by services.Actor, name string, ids []string) error {
	plugin, status, err := s.backend.readPluginAndStatus(ctx, name)
	if err != nil {
		return trace.Wrap(err)
	}
	if err := plugin.checkScope(by); err != nil {
		return trace.Wrap(err)
	}
	held := plugin.storedWithStatus(status).Status.HeldDeletions
	for _, id := range ids {
		if !slices.ContainsFunc(held, func(h types.HeldDeletion) bool { return h.ID == id }) {
			return trace.CompareFailed("plugin %q no longer holds that deletion: a later sync found other items", name)
		}
	}

	earlier := plugin.AcceptedDeletions
	plugin.AcceptedDeletions = nil
	trail := backend.Trail{RequestID: by.RequestID}
	for _, h := range held {
		if slices.Contains(ids, h.ID) {
			trail.Events = append(trail.Events, s.backend.event(by, events.InventoryAccept, plugin, name, h.String()))
		}
		if slices.Contains(ids, h.ID) || slices.Contains(earlier, h.ID) {
			plugin.AcceptedDeletions = append(plugin.AcceptedDeletions, h.ID)
		}
	}
	t := s.backend.etcd.Begin()
	putPlugin(t, plugin)
	return trace.Wrap(t.Commit(ctx, trail))
}
