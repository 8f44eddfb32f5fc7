package backend

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	// rekeyBatch is the most records in a transaction. It is small, as one edit makes it stale.
	rekeyBatch = 12
	// rekeyChunk records are read at a time, and lie between two reports.
	rekeyChunk = 20 * rekeyBatch
)

// BeginKeyRotation adds a primary key, unless a rotation is under way.
func (b *Backend) BeginKeyRotation(ctx context.Context, trail Trail) error {
	return Retry(ctx, func() error {
		current, err := b.refreshKeys(ctx)
		if err != nil {
			return trace.Wrap(err)
		}
		// After a new root key, only a new data key keeps the old root key out.
		if current.Stored().Rotating && !current.opensWithPreviousRoot() {
			return nil
		}
		next, err := current.BeginRotation(b.Clock.Now())
		if err != nil {
			return trace.Wrap(err)
		}
		return b.replaceKeyring(ctx, current, next, trail)
	})
}

// FinishKeyRotation reseals every record with the primary key, then drops the
// keys that no record needs. All its state is in the records, so it can be
// interrupted anywhere and called again.
func (b *Backend) FinishKeyRotation(
	ctx context.Context, trail func() Trail, report func(types.KeyProgress),
) error {
	return Retry(ctx, func() error {
		current, err := b.refreshKeys(ctx)
		if err != nil {
			return trace.Wrap(err)
		}
		if !current.Stored().Rotating {
			return nil
		}
		pass := &rekeyPass{backend: b, ring: current}
		if err := pass.run(ctx, report); err != nil {
			return trace.Wrap(err)
		}
		next, err := current.EndRotation(pass.needed)
		if err != nil {
			return trace.Wrap(err)
		}
		return b.replaceKeyring(ctx, current, next, trail())
	})
}

// rekeyPass is one walk over all sealed records.
type rekeyPass struct {
	backend  *Backend
	ring     *loadedKeys
	progress types.KeyProgress
	// needed are the keys of the records that do not decrypt.
	needed []uint32
}

func (p *rekeyPass) run(ctx context.Context, report func(types.KeyProgress)) error {
	for _, dir := range layout.Sealed {
		count, _, err := p.backend.Count(ctx, Within(dir))
		if err != nil {
			return trace.Wrap(err)
		}
		p.progress.Total += count
	}
	for _, dir := range layout.Sealed {
		for records, err := range p.backend.Chunks(ctx, Within(dir), rekeyChunk) {
			if err != nil {
				return trace.Wrap(err)
			}
			for _, batch := range rekeyBatches(records) {
				if err := p.resealBatch(ctx, batch); err != nil {
					return trace.Wrap(err)
				}
			}
			p.progress.Done += int64(len(records))
			p.progress.Total = max(p.progress.Total, p.progress.Done)
			report(p.progress)
		}
	}
	return nil
}

// rekeyBatches splits records so that each part fits a transaction.
func rekeyBatches(records []Record) [][]Record {
	var batches [][]Record
	start, bytes := 0, 0
	for i, record := range records {
		size := len(record.Key) + len(record.Value)
		isFull := i-start == rekeyBatch || (i > start && bytes+size > maxTxnBytes)
		if isFull {
			batches = append(batches, records[start:i])
			start, bytes = i, 0
		}
		bytes += size
	}
	return append(batches, records[start:])
}

// resealBatch rewrites the records that are under an old key. Each is guarded on
// its revision, so that a concurrent edit or deletion wins.
func (p *rekeyPass) resealBatch(ctx context.Context, records []Record) error {
	for {
		t := p.backend.Begin()
		t.IfUnchanged(layout.Keyring, p.ring.revision)
		for _, record := range records {
			if err := p.reseal(t, record); err != nil {
				return trace.Wrap(err)
			}
		}
		if !t.HasWrites() {
			return nil
		}
		err := t.Commit(ctx, Trail{})
		if !errors.Is(err, services.ErrStale) {
			return trace.Wrap(err)
		}
		if records, err = p.readAgain(ctx, t.written); err != nil {
			return trace.Wrap(err)
		}
	}
}

// readAgain returns the records that still exist. It is stale if the keyring has changed.
func (p *rekeyPass) readAgain(ctx context.Context, keys []string) ([]Record, error) {
	found, err := p.backend.GetMany(ctx, append([]string{layout.Keyring}, keys...)...)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	ring, records := found[0], found[1:]
	if ring.Modified != p.ring.revision {
		return nil, services.ErrStale
	}
	return slices.DeleteFunc(records, func(record Record) bool { return !record.Exists() }), nil
}

// reseal adds record to t under the primary key, if it is under another and opens.
func (p *rekeyPass) reseal(t *Txn, record Record) error {
	decoded, ok := Decode[sealedRecord](record)
	if !ok {
		// Someone may yet repair it, and it could be under any key.
		p.noteUnreadable(record, p.allKeyIDs()...)
		return nil
	}
	old := decoded.Sealed
	if old == nil || keyring.KeyID(old.Ciphertext) == p.ring.Primary() {
		return nil
	}
	plain, opened := p.open(record.Key, old)
	if !opened {
		p.noteUnreadable(record, keyring.KeyID(old.Ciphertext))
		return nil
	}
	fresh, err := seal(p.ring.Keyring, record.Key, old.Binding, plain)
	if err != nil {
		return trace.Wrap(err)
	}
	fields, _ := Decode[map[string]json.RawMessage](record)
	fields["sealed"] = json.RawMessage(Encode(fresh))
	t.IfUnchanged(record.Key, record.Modified)
	t.Put(record.Key, Encode(fields))
	return nil
}

func (p *rekeyPass) open(key string, box *Sealed) ([]byte, bool) {
	plain, err := p.ring.Decrypt(box.Ciphertext, associatedData(key, box.Binding))
	return plain, err == nil
}

func (p *rekeyPass) noteUnreadable(record Record, keyIDs ...uint32) {
	p.progress.Unreadable = append(p.progress.Unreadable, record.Key)
	p.needed = append(p.needed, keyIDs...)
}

func (p *rekeyPass) allKeyIDs() []uint32 {
	var ids []uint32
	for _, key := range p.ring.Keys() {
		ids = append(ids, key.ID)
	}
	return ids
}
