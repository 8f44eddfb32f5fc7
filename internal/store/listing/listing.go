// Package listing holds what one sync has found, in the form in which it is stored.
// That takes under half the memory of the items themselves.
package listing

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/plugsafe/plugsafe/api/types"
)

// The budget of one sync. Package meter has the part that bounds its calls.
const (
	MaxItems = 500_000
	MaxBytes = 160 << 20

	maxKinds     = 100
	maxItemBytes = 64 << 10
	maxKeyBytes  = 1024
)

// Listing is the items of one sync. The zero value is empty.
type Listing struct {
	entries []Entry
	bytes   int
	kinds   map[string]bool
}

// Add fails with a [*types.VendorError] for an item that is malformed or beyond the budget.
func (l *Listing) Add(item types.InventoryItem) error {
	if item.Kind == "" || item.ID == "" {
		return malformed("an item without an ID or a kind")
	}
	entry := Encode(item)
	switch {
	case len(entry.Key) > maxKeyBytes:
		return malformed(fmt.Sprintf("an item whose kind and ID are longer than %d bytes", maxKeyBytes))
	case len(entry.Record) > maxItemBytes:
		return malformed("an item that is larger than the limit of 64 KiB")
	case len(l.entries) == MaxItems:
		return OverBudget("500,000 items")
	case l.bytes+entry.Bytes() > MaxBytes:
		return OverBudget("160 MiB of items")
	case len(l.kinds) == maxKinds && !l.kinds[item.Kind]:
		return OverBudget("100 kinds of item")
	}
	if l.kinds == nil {
		l.kinds = map[string]bool{}
	}
	l.kinds[item.Kind] = true
	l.entries = append(l.entries, entry)
	l.bytes += entry.Bytes()
	return nil
}

// Bytes is the size of all that was added.
func (l *Listing) Bytes() int { return l.bytes }

// Entries returns the items in the order of their keys. Of two with one key, the later counts.
func (l *Listing) Entries() []Entry {
	slices.Reverse(l.entries)
	slices.SortStableFunc(l.entries, func(a, b Entry) int { return cmp.Compare(a.Key, b.Key) })
	l.entries = slices.CompactFunc(l.entries, func(a, b Entry) bool { return a.Key == b.Key })
	return l.entries
}

func malformed(what string) error {
	return &types.VendorError{
		Reason:  types.VendorUnexpected,
		Message: "The vendor's reply is malformed: it has " + what + ".",
		Hint:    "The inventory stays as it was. Check the plugin's settings.",
	}
}

// OverBudget is the failure of a sync that has passed the given limit.
func OverBudget(limit string) error {
	return &types.VendorError{
		Reason:  types.VendorUnexpected,
		Message: "The sync went past its budget of " + limit + ".",
		Hint:    "The inventory stays as it was. Check that the address is the vendor's, and that its lists end.",
	}
}
