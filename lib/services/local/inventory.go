package local

import (
	"context"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

const (
	maxItemBytes    = 64 << 10
	maxItemKeyBytes = 1024
)

type itemRecord struct {
	Name       string            `json:"name"`
	Attributes map[string]string `json:"attributes,omitempty"`
}

func encodeItem(item *types.InventoryItem) string {
	attributes := maps.Clone(item.Attributes)
	maps.DeleteFunc(attributes, func(_, value string) bool { return value == "" })
	return encode(itemRecord{Name: item.Name, Attributes: attributes})
}

func (s *Store) decodeItem(kv keyValue, dir string) types.InventoryItem {
	record, _ := decode[itemRecord](kv)
	kind, id, _ := strings.Cut(s.rel(kv, dir), "/")
	kind, _ = url.PathUnescape(kind)
	id, _ = url.PathUnescape(id)
	return types.InventoryItem{Kind: kind, ID: id, Name: record.Name, Attributes: record.Attributes}
}

func itemKeyPart(text string) string { return url.PathEscape(strings.ToValidUTF8(text, "\ufffd")) }

// ListInventory returns a page of a plugin's inventory, or of one kind in it.
func (s *Store) ListInventory(ctx context.Context, label, kind string, page types.Page) ([]types.InventoryItem, string, error) {
	dir := inventoryOf(label)
	listed := dir
	if kind != "" {
		listed += itemKeyPart(kind) + "/"
	}
	return listPage(ctx, s, listed, page, false, each(func(kv keyValue) types.InventoryItem { return s.decodeItem(kv, dir) }))
}

// ReplaceInventory makes a plugin's inventory equal to items by writing the
// differences, and returns how many items there are of each kind. It takes
// several transactions, and deletes only after all else is stored. committed is
// told of each.
func (s *Store) ReplaceInventory(ctx context.Context, plugin *Plugin, items []types.InventoryItem, committed func(types.InventoryChange)) (map[string]int64, error) {
	dir := inventoryOf(plugin.Label())
	wanted, counts := make(map[string]*types.InventoryItem, len(items)), map[string]int64{}
	for i, item := range items {
		key := itemKeyPart(item.Kind) + "/" + itemKeyPart(item.ID)
		if item.Kind == "" || item.ID == "" || len(key) > maxItemKeyBytes {
			return nil, trace.BadParameter("an inventory item needs a kind and an ID, of at most %d bytes together", maxItemKeyBytes)
		}
		if wanted[key] == nil {
			counts[item.Kind]++
		}
		wanted[key] = &items[i]
	}

	var gone []keyValue
	err := s.scan(ctx, within(dir), func(kv keyValue) error {
		key := s.rel(kv, dir)
		if item := wanted[key]; item == nil {
			gone = append(gone, kv)
		} else if encodeItem(item) == string(kv.Value) {
			delete(wanted, key)
		}
		return nil
	})
	if err != nil {
		return nil, trace.Wrap(err)
	}

	change := types.InventoryChange{Plugin: plugin.Metadata.Name}
	batch := batcher{
		begin: func() *txn {
			t := s.begin()
			t.ifAlive(plugin)
			return t
		},
		flushed: func() {
			committed(change)
			change.Changed, change.Removed = nil, nil
		},
	}
	for _, key := range slices.Sorted(maps.Keys(wanted)) {
		record := encodeItem(wanted[key])
		if len(record) > maxItemBytes {
			return nil, trace.LimitExceeded("an inventory item is larger than the limit of 64 KiB")
		}
		t, err := batch.next(ctx, len(key)+len(record))
		if err != nil {
			return nil, trace.Wrap(err)
		}
		t.put(dir+key, record)
		change.Changed = append(change.Changed, *wanted[key])
	}
	for _, kv := range gone {
		t, err := batch.next(ctx, len(kv.Key))
		if err != nil {
			return nil, trace.Wrap(err)
		}
		t.delete(s.rel(kv, ""))
		change.Removed = append(change.Removed, s.decodeItem(kv, dir))
	}
	return counts, trace.Wrap(batch.flush(ctx))
}
