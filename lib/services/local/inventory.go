package local

import (
	"context"
	"iter"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/store/listing"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/services"
)

// itemChunk is how many items are read at a time.
const itemChunk = 1000

func entryIn(dir string, raw backend.Record) listing.Entry {
	return listing.Entry{Key: raw.Name(dir), Record: string(raw.Value)}
}

// shownItem is the item without its memo, which is for its plugin alone.
func shownItem(entry listing.Entry) types.InventoryItem {
	item := entry.Item()
	item.Memo = ""
	return item
}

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
		listed += listing.KindPrefix(query.Kind)
	}
	words := strings.Fields(text.Trim(query.Search))
	convert := func(records []backend.Record) ([]*types.InventoryItem, error) {
		items := make([]*types.InventoryItem, len(records))
		for i, raw := range records {
			if item := shownItem(entryIn(dir, raw)); itemHoldsAll(item, words) {
				items[i] = &item
			}
		}
		return items, nil
	}
	list := backend.List[types.InventoryItem]{Dir: listed, Convert: convert, Sparse: len(words) > 0}
	return list.Page(ctx, s.backend.etcd, query.Page)
}

func itemHoldsAll(item types.InventoryItem, words []string) bool {
	return !slices.ContainsFunc(words, func(word string) bool { return !itemHolds(item, word) })
}

func itemHolds(item types.InventoryItem, part string) bool {
	for _, value := range item.Attributes {
		if text.HasPart(value, part) {
			return true
		}
	}
	return text.HasPart(item.Name, part) || text.HasPart(item.ID, part)
}

func (s pluginState) StoredItems(
	ctx context.Context, plugin *services.StoredPlugin, kind string,
) iter.Seq2[types.InventoryItem, error] {
	return func(yield func(types.InventoryItem, error) bool) {
		from, err := originOf(plugin)
		if err != nil {
			yield(types.InventoryItem{}, trace.Wrap(err))
			return
		}
		dir := layout.InventoryOf(from.label)
		for records, err := range s.etcd.Chunks(ctx, backend.Within(dir+listing.KindPrefix(kind)), itemChunk) {
			if err != nil {
				yield(types.InventoryItem{}, trace.Wrap(err))
				return
			}
			for _, raw := range records {
				if !yield(entryIn(dir, raw).Item(), nil) {
					return
				}
			}
		}
	}
}
