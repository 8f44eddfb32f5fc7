package manager

import (
	"context"
	"errors"
	"iter"
	"sync"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/listing"
	"github.com/plugsafe/plugsafe/lib/services"
)

// maxRoomWait bounds how long one large sync can delay another.
const maxRoomWait = 10 * time.Minute

// stock is the state of a plugin's inventory after a sync.
type stock struct {
	counts map[string]int64
	held   []types.HeldDeletion
}

// inventory stores the syncs of one attempt. It is the plugin's [link.Inventory].
type inventory struct {
	attempt *attempt

	mu   sync.Mutex
	last stock
}

func (i *inventory) Stored(ctx context.Context, kind string) iter.Seq2[types.InventoryItem, error] {
	access := i.attempt.access
	return access.fleet.store.State.StoredItems(ctx, access.view.plugin, kind)
}

// AwaitRoom lets one large sync run at a time, so that several vendors whose lists
// never end take no more memory than one.
func (i *inventory) AwaitRoom(ctx context.Context) (release func()) {
	f := i.attempt.access.fleet
	timer := f.clock.NewTimer(maxRoomWait)
	defer timer.Stop()
	select {
	case f.largeSync <- struct{}{}:
		return func() { <-f.largeSync }
	case <-timer.Chan():
	case <-ctx.Done():
	}
	return func() {}
}

// replaceItems is the plugin's [plugins.Env.ReplaceInventory].
func (i *inventory) replaceItems(ctx context.Context, items []types.InventoryItem) error {
	var found listing.Listing
	for _, item := range items {
		if err := found.Add(item); err != nil {
			return trace.Wrap(err)
		}
	}
	return trace.Wrap(i.Replace(ctx, &found))
}

func (i *inventory) Replace(ctx context.Context, found *listing.Listing) error {
	if i.attempt.access.isClosed() {
		return trace.Wrap(errStopped)
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	err := i.replace(ctx, found)
	if errors.Is(err, services.ErrStale) {
		return trace.Wrap(errStopped)
	}
	return trace.Wrap(err)
}

func (i *inventory) replace(ctx context.Context, found *listing.Listing) error {
	f := i.attempt.access.fleet
	plugin := i.attempt.access.view.plugin
	diff, err := f.store.State.CompareInventory(ctx, plugin, found)
	if err != nil {
		return trace.Wrap(err)
	}
	plan := planDeletions(diff.Kinds(), i.last, plugin.AcceptedDeletions, f.clock.Now().UTC())
	if plan.keptItems > 2*listing.MaxItems || plan.heldBytes+int64(found.Bytes()) > 2*listing.MaxBytes {
		// The hold must show all the same, or nobody could accept it.
		i.last.held = plan.after.held
		i.attempt.send(report{outcome: syncNotStored, stock: &stock{counts: i.last.counts, held: i.last.held}})
		return listing.OverBudget("1,000,000 items or 320 MiB, counting those whose deletion is held")
	}
	if err := diff.Apply(ctx, plan.heldKinds(), f.onInventoryChange); err != nil {
		if _, noRoom := errors.AsType[*types.VendorError](err); noRoom {
			// A recovery of the store may have dropped what the last sync counted.
			i.attempt.send(report{outcome: syncNotStored, stock: &stock{counts: storedCounts(diff), held: i.last.held}})
		}
		return trace.Wrap(err)
	}
	i.last = plan.after
	i.attempt.send(report{outcome: workDone, stock: &plan.after, released: plan.released})
	return nil
}

func storedCounts(diff services.InventoryDiff) map[string]int64 {
	counts := map[string]int64{}
	for kind, counted := range diff.Kinds() {
		if counted.Stored > 0 {
			counts[kind] = counted.Stored
		}
	}
	return counts
}
