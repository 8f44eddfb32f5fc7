package services

import (
	"context"
	"iter"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/listing"
	"github.com/plugsafe/plugsafe/internal/util/closed"
)

// PluginState stores what the manager learns about plugins. It has keys of its
// own, so it never collides with an edit.
type PluginState interface {
	closed.Interface
	// SetStatus replaces a plugin's status and progress.
	SetStatus(ctx context.Context, plugin *StoredPlugin, update StatusUpdate) error
	// GetDeliveries returns how far a plugin has got through the audit log.
	GetDeliveries(ctx context.Context, plugin *StoredPlugin) (_ Deliveries, stored bool, err error)
	// SetDeliveries stores that, together with events as in [StatusUpdate].
	SetDeliveries(ctx context.Context, plugin *StoredPlugin, deliveries Deliveries, events ...types.Event) error
	// StoredItems yields one kind of a plugin's inventory, with the items' memos.
	// An error is the last thing it yields.
	StoredItems(ctx context.Context, plugin *StoredPlugin, kind string) iter.Seq2[types.InventoryItem, error]
	// CompareInventory finds what would make a plugin's inventory equal to found. It writes nothing.
	CompareInventory(ctx context.Context, plugin *StoredPlugin, found *Listing) (InventoryDiff, error)
}

// StatusUpdate is one write of a plugin's status.
type StatusUpdate struct {
	Status   types.PluginStatus
	Progress Progress
	// Events commit with it. They are about this plugin, and of the types in which
	// the manager reports on a plugin's state.
	Events []types.Event
}

// Progress is what the manager must remember of a plugin across restarts.
// Credentials are named by their sequence numbers, which are never used again.
type Progress struct {
	// Proving is the credential whose time at work is being counted, and Worked that
	// time when it was last stored.
	Proving int64
	Worked  time.Duration
	// Warned holds, for each credential, the days ahead of its last expiry warning.
	Warned map[int64]int
	// FailedAtWork means that the last sync or delivery failed, which no check makes up for.
	FailedAtWork bool
	// TroubleSince is when the plugin stopped running, unless it has recovered for good.
	TroubleSince time.Time
	// IncidentOpen means that this trouble has been reported as an incident.
	IncidentOpen bool
	// PagesFail ends the leniency of [StoredPlugin.FromFormat1].
	PagesFail bool
	// Overdue is the last credential that was reported as overdue.
	Overdue int64
	// Registered is the last key that the server made and the vendor has accepted.
	Registered int64
}

// Deliveries is a plugin's place in the audit log. Events are named by their sequence numbers.
type Deliveries struct {
	// Cursor is the event up to which all are dealt with. Those that are held come after it.
	Cursor int64
	// Accepted are the events after Cursor that are dealt with too.
	Accepted []int64
	// GivenUp counts the events that were ever given up.
	GivenUp int64
	// Pruned is how far pruning had got when it was last found to have passed Cursor.
	Pruned int64
	// LostAt is when that last cost the plugin events.
	LostAt time.Time
	// FirstExcused is the first event that counted as delivered by the leniency of
	// [StoredPlugin.FromFormat1], or 0.
	FirstExcused int64
}

// Listing is all the items of one sync. The zero value is empty, and its method Add takes an item.
type Listing = listing.Listing

// InventoryDiff is the difference between a sync and the stored inventory.
type InventoryDiff interface {
	closed.Interface
	// Kinds describes it for each kind of item on either side.
	Kinds() map[string]KindDiff
	// Apply writes it, but deletes nothing of the kinds in spare. It takes several
	// transactions, and deletes only after all else is stored. committed, unless
	// it is nil, is told of each. If that would take room that credentials and the
	// audit log need, it writes nothing and fails with a [*types.VendorError].
	Apply(ctx context.Context, spare []string, committed func(types.InventoryChange)) error
}

// KindDiff counts the items of one kind.
type KindDiff struct {
	Stored, Listed int64
	// Missing are stored and were not listed.
	Missing, MissingBytes int64
	// Digest is the same for two syncs that miss the same items.
	Digest string
}
