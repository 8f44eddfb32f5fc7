package plugins

import (
	"context"
	"iter"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/meter"
	"github.com/plugsafe/plugsafe/internal/store/listing"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

const syncIntervalKey = "sync_interval"

// largeSyncBytes is the size from which syncs take turns, as they share the server's memory.
const largeSyncBytes = 16 << 20

// SyncIntervalSetting is the setting that [Sync] and [SyncEach] read.
func SyncIntervalSetting() types.Setting {
	return types.Setting{
		Name: syncIntervalKey, Title: "Sync interval", Help: "The pause between two syncs, like 10m, 1h or 1d.",
		Kind: types.SettingDuration, Default: "10m",
	}
}

// Sync stores what list returns as the inventory, at once and then after each
// sync_interval. list must return everything or fail: what it leaves out is deleted.
// Its calls fail once they have read 500,000 items or 256 MiB.
func Sync(ctx context.Context, env *Env, list func(context.Context) ([]types.InventoryItem, error)) error {
	return repeatSync(ctx, env, func() error {
		metered, _ := meter.Start(ctx)
		items, err := list(metered)
		if err != nil {
			return trace.Wrap(err)
		}
		return trace.Wrap(env.ReplaceInventory(ctx, items))
	})
}

// SyncEach is [Sync] for a large inventory: list adds each item as it reads it.
// That takes less memory, and the replies may be of any size together.
func SyncEach(ctx context.Context, env *Env, list func(context.Context, *Listing) error) error {
	return repeatSync(ctx, env, func() error {
		metered, calls := meter.Start(ctx)
		found := &Listing{env: env, calls: calls}
		defer found.leaveRoom()
		if err := list(metered, found); err != nil {
			return trace.Wrap(err)
		}
		return trace.Wrap(found.store(ctx))
	})
}

func repeatSync(ctx context.Context, env *Env, sync func() error) error {
	interval, err := text.ParseDuration(env.Settings[syncIntervalKey])
	if err != nil {
		return trace.BadParameter("a type that calls Sync needs SyncIntervalSetting among its settings")
	}
	for {
		if err := sync(); err != nil {
			return trace.Wrap(err)
		}
		if err := env.Sleep(ctx, interval); err != nil {
			return trace.Wrap(err)
		}
	}
}

// Listing collects the items of one sync. It is not safe for concurrent use.
type Listing struct {
	env   *Env
	calls *meter.Meter
	items listing.Listing
	// releaseRoom is set once the sync has grown large.
	releaseRoom func()
}

// Add fails for an item without an ID, and when the sync is past its budget.
// Of two items with one kind and ID, the later counts.
func (l *Listing) Add(ctx context.Context, item types.InventoryItem) error {
	l.calls.NoteListed()
	needsRoom := l.items.Bytes() > largeSyncBytes && l.releaseRoom == nil
	if needsRoom && l.env.Link.Inventory != nil {
		l.releaseRoom = l.env.Link.Inventory.AwaitRoom(ctx)
	}
	return trace.Wrap(l.items.Add(item))
}

// Clear forgets what was added, so that the sync can start over.
func (l *Listing) Clear() { l.items = listing.Listing{} }

// Stored yields the items of one kind that earlier syncs stored, with their memos.
// An error is the last thing it yields.
func (l *Listing) Stored(ctx context.Context, kind string) iter.Seq2[types.InventoryItem, error] {
	if l.env.Link.Inventory == nil {
		return func(func(types.InventoryItem, error) bool) {}
	}
	return l.env.Link.Inventory.Stored(ctx, kind)
}

func (l *Listing) store(ctx context.Context) error {
	if inventory := l.env.Link.Inventory; inventory != nil {
		return trace.Wrap(inventory.Replace(ctx, &l.items))
	}
	var items []types.InventoryItem
	for _, entry := range l.items.Entries() {
		items = append(items, entry.Item())
	}
	return trace.Wrap(l.env.ReplaceInventory(ctx, items))
}

func (l *Listing) leaveRoom() {
	if l.releaseRoom != nil {
		l.releaseRoom()
	}
}
