package local

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"hash"
	"maps"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/store/listing"
	"github.com/plugsafe/plugsafe/internal/util/closed"
	"github.com/plugsafe/plugsafe/lib/services"
)

// difference is how a listed item differs from the stored one.
type difference uint8

const (
	newOrChanged difference = iota
	memoChanged
	unchanged
)

// inventoryDiff is the [services.InventoryDiff]. It keeps no stored item, as there
// can be as many of those as of listed ones: deleting reads them a second time.
type inventoryDiff struct {
	closed.Marker
	state  pluginState
	plugin *origin
	dir    string

	listed []listing.Entry
	// differences go with listed.
	differences []difference
	kinds       map[string]*kindDiff
}

type kindDiff struct {
	services.KindDiff
	// These two are of the missing items' keys.
	digest hash.Hash
	span   backend.Span
}

func (s pluginState) CompareInventory(
	ctx context.Context, plugin *services.StoredPlugin, found *services.Listing,
) (services.InventoryDiff, error) {
	from, err := originOf(plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	d := &inventoryDiff{
		state:  s,
		plugin: from,
		dir:    layout.InventoryOf(from.label),
		listed: found.Entries(),
		kinds:  map[string]*kindDiff{},
	}
	d.differences = make([]difference, len(d.listed))
	for _, entry := range d.listed {
		d.kindOf(entry).Listed++
	}
	if err := s.etcd.Scan(ctx, backend.Within(d.dir), d.compare); err != nil {
		return nil, trace.Wrap(err)
	}
	return d, nil
}

func (d *inventoryDiff) kindOf(entry listing.Entry) *kindDiff {
	kind := entry.Kind()
	if d.kinds[kind] == nil {
		d.kinds[kind] = &kindDiff{digest: sha256.New()}
	}
	return d.kinds[kind]
}

func (d *inventoryDiff) find(key string) (index int, isListed bool) {
	byKey := func(entry listing.Entry, key string) int { return cmp.Compare(entry.Key, key) }
	return slices.BinarySearchFunc(d.listed, key, byKey)
}

func (d *inventoryDiff) compare(raw backend.Record) error {
	stored := entryIn(d.dir, raw)
	kind := d.kindOf(stored)
	kind.Stored++
	i, isListed := d.find(stored.Key)
	switch {
	case !isListed:
		kind.Missing++
		kind.MissingBytes += int64(stored.Bytes())
		kind.digest.Write([]byte(stored.Key + "\n"))
		kind.span = backend.Through(cmp.Or(kind.span.Start, raw.Key), raw.Key)
	case d.listed[i] == stored:
		d.differences[i] = unchanged
	case listing.Encode(shownItem(d.listed[i])) == listing.Encode(shownItem(stored)):
		d.differences[i] = memoChanged
	}
	return nil
}

func (d *inventoryDiff) Kinds() map[string]services.KindDiff {
	kinds := make(map[string]services.KindDiff, len(d.kinds))
	for name, kind := range d.kinds {
		kind.Digest = hex.EncodeToString(kind.digest.Sum(nil)[:12])
		kinds[name] = kind.KindDiff
	}
	return kinds
}

// bytesToWrite is about what the new and changed items take in etcd's file, whose
// pages are not filled to the end.
func (d *inventoryDiff) bytesToWrite() int64 {
	const etcdOverhead = 64
	var bytes int64
	for i, entry := range d.listed {
		if d.differences[i] != unchanged {
			bytes += int64(len(d.state.etcd.Prefix) + len(d.dir) + entry.Bytes() + etcdOverhead)
		}
	}
	return bytes + bytes/4
}

func (d *inventoryDiff) Apply(ctx context.Context, spare []string, committed func(types.InventoryChange)) error {
	if bytes := d.bytesToWrite(); bytes > 0 {
		release, err := d.state.store.ReserveForInventory(ctx, bytes)
		if err != nil {
			return trace.Wrap(err)
		}
		defer release()
	}

	inBatch := types.InventoryChange{Plugin: d.plugin.name}
	batch := backend.Batch{
		Begin: func() *backend.Txn { return d.state.beginFor(d.plugin) },
		Committed: func() {
			if committed != nil && len(inBatch.Changed)+len(inBatch.Removed) > 0 {
				committed(inBatch)
			}
			inBatch = types.InventoryChange{Plugin: d.plugin.name}
		},
	}
	for i, entry := range d.listed {
		if d.differences[i] == unchanged {
			continue
		}
		if err := batch.Put(ctx, d.dir+entry.Key, entry.Record); err != nil {
			return trace.Wrap(err)
		}
		if committed != nil && d.differences[i] == newOrChanged {
			inBatch.Changed = append(inBatch.Changed, shownItem(entry))
		}
	}

	deleteIfMissing := func(raw backend.Record) error {
		if _, isListed := d.find(raw.Name(d.dir)); isListed {
			return nil
		}
		if err := batch.Delete(ctx, raw.Key); err != nil {
			return trace.Wrap(err)
		}
		inBatch.Removed = append(inBatch.Removed, shownItem(entryIn(d.dir, raw)))
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(d.kinds)) {
		if slices.Contains(spare, name) {
			continue
		}
		if err := d.state.etcd.Scan(ctx, d.kinds[name].span, deleteIfMissing); err != nil {
			return trace.Wrap(err)
		}
	}
	return trace.Wrap(batch.Flush(ctx))
}
