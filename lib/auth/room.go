package auth

import (
	"cmp"
	"context"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
)

// storeStatus is the store's own, with what else takes the room.
func (s *Server) storeStatus(ctx context.Context) (types.StoreStatus, error) {
	status, err := s.store.Status(ctx)
	if err != nil {
		return status, trace.Wrap(err)
	}
	sizes, err := s.pluginState.InventorySizes(ctx)
	if err != nil {
		return status, trace.Wrap(err)
	}
	for _, size := range sizes {
		status.InventoryItems += size.Items
		if size.Items > status.LargestInventory.Items {
			status.LargestInventory = size
		}
	}
	status.ForeignKeys = s.store.Backend.CountForeign(ctx)
	return status, nil
}

func (s *Server) recoverStore(ctx context.Context, by actor, req types.RecoverRequest) (types.StoreStatus, error) {
	author := by.requesting("recover store")
	recovery := store.Recovery{PruneAudit: req.PruneAudit, RequestID: author.RequestID}
	for _, name := range req.DropInventory {
		plugin, err := s.plugins.GetPluginSpec(ctx, name)
		if err != nil {
			return types.StoreStatus{}, trace.Wrap(err)
		}
		recovery.InventoryOf = append(recovery.InventoryOf, plugin.Label())
	}

	// What has been deleted must be recorded, so only the server's own stop cuts this short.
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(s.stopping, cancel)()

	leftOut, err := s.store.Recover(ctx, recovery)
	if err != nil && ctx.Err() != nil {
		return types.StoreStatus{}, errShuttingDown
	}
	if err == nil {
		err = s.record(backend.WithoutWarrants(ctx), author, recoveryEvent(req, leftOut))
	}
	if err != nil && len(req.DropInventory) > 0 {
		s.cfg.Log.WithField("user", author.User).WithField("plugins", req.DropInventory).WithError(err).
			Warn("A recovery that was to drop inventory has failed, and has no audit event.")
	}
	if err = cmp.Or(err, leftOut); err != nil {
		return types.StoreStatus{}, trace.Wrap(err)
	}
	return s.storeStatus(ctx)
}

func recoveryEvent(req types.RecoverRequest, leftOut error) types.Event {
	var notes []string
	if len(req.DropInventory) > 0 {
		notes = append(notes, "dropped the inventory of "+strings.Join(req.DropInventory, ", "))
	}
	if leftOut != nil {
		notes = append(notes, trace.UserMessage(leftOut))
	}
	return types.Event{Type: events.StoreRecover, Success: leftOut == nil, Message: strings.Join(notes, "; ")}
}
