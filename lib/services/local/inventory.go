package local

import (
	"context"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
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
	return backend.Encode(itemRecord{Name: item.Name, Attributes: attributes})
}

func decodeItem(raw backend.Record, dir string) types.InventoryItem {
	record, _ := backend.Decode[itemRecord](raw)
	kind, id, _ := strings.Cut(raw.Name(dir), "/")
	kind, _ = url.PathUnescape(kind)
	id, _ = url.PathUnescape(id)
	return types.InventoryItem{Kind: kind, ID: id, Name: record.Name, Attributes: record.Attributes}
}

func itemKeyPart(text string) string { return url.PathEscape(strings.ToValidUTF8(text, "\ufffd")) }

// ListInventory returns a page of a plugin's inventory, or of one kind in it.
func (s *PluginsService) ListInventory(
	ctx context.Context, query types.InventoryQuery,
) ([]types.InventoryItem, string, error) {
	plugin, err := s.backend.readPlugin(ctx, query.Plugin)
	if err != nil {
		return nil, "", trace.Wrap(err)
	}
	dir := layout.InventoryOf(plugin.Label)
	listed := dir
	if query.Kind != "" {
		listed += itemKeyPart(query.Kind) + "/"
	}
	decode := func(raw backend.Record) types.InventoryItem { return decodeItem(raw, dir) }
	return backend.ListOf(listed, decode).Page(ctx, s.backend.etcd, query.Page)
}

func (s pluginState) ReplaceInventory(
	ctx context.Context, plugin *services.StoredPlugin,
	items []types.InventoryItem, committed func(types.InventoryChange),
) (map[string]int64, error) {
	from, err := originOf(plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	wanted, counts, err := indexItems(items)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	diff := inventoryDiff{dir: layout.InventoryOf(from.label), changed: wanted}
	if err := s.etcd.Scan(ctx, backend.Within(diff.dir), diff.compare); err != nil {
		return nil, trace.Wrap(err)
	}
	if err := s.applyDiff(ctx, from, diff, committed); err != nil {
		return nil, trace.Wrap(err)
	}
	return counts, nil
}

// indexItems returns the items by their keys within the plugin's directory, and
// how many there are of each kind. Of two with one key, the later counts.
func indexItems(items []types.InventoryItem) (map[string]*types.InventoryItem, map[string]int64, error) {
	byKey := make(map[string]*types.InventoryItem, len(items))
	counts := map[string]int64{}
	for i, item := range items {
		key := itemKeyPart(item.Kind) + "/" + itemKeyPart(item.ID)
		if item.Kind == "" || item.ID == "" || len(key) > maxItemKeyBytes {
			return nil, nil, trace.BadParameter(
				"an inventory item needs a kind and an ID, of at most %d bytes together", maxItemKeyBytes)
		}
		if byKey[key] == nil {
			counts[item.Kind]++
		}
		byKey[key] = &items[i]
	}
	return byKey, counts, nil
}

// inventoryDiff starts with all wanted items as changed, and learns better from each stored one.
type inventoryDiff struct {
	dir     string
	changed map[string]*types.InventoryItem
	gone    []backend.Record
}

func (d *inventoryDiff) compare(stored backend.Record) error {
	key := stored.Name(d.dir)
	wanted := d.changed[key]
	if wanted == nil {
		d.gone = append(d.gone, stored)
	} else if encodeItem(wanted) == string(stored.Value) {
		delete(d.changed, key)
	}
	return nil
}

func (s pluginState) applyDiff(
	ctx context.Context, plugin *origin, diff inventoryDiff, committed func(types.InventoryChange),
) error {
	inBatch := types.InventoryChange{Plugin: plugin.name}
	batch := backend.Batch{
		Begin: func() *backend.Txn { return s.beginFor(plugin) },
		Committed: func() {
			if committed != nil {
				committed(inBatch)
			}
			inBatch = types.InventoryChange{Plugin: plugin.name}
		},
	}
	for _, key := range slices.Sorted(maps.Keys(diff.changed)) {
		item := diff.changed[key]
		record := encodeItem(item)
		if len(record) > maxItemBytes {
			return trace.LimitExceeded("an inventory item is larger than the limit of 64 KiB")
		}
		if err := batch.Put(ctx, diff.dir+key, record); err != nil {
			return trace.Wrap(err)
		}
		inBatch.Changed = append(inBatch.Changed, *item)
	}
	for _, raw := range diff.gone {
		if err := batch.Delete(ctx, raw.Key); err != nil {
			return trace.Wrap(err)
		}
		inBatch.Removed = append(inBatch.Removed, decodeItem(raw, diff.dir))
	}
	return trace.Wrap(batch.Flush(ctx))
}
