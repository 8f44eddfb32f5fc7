package audit

import (
	"context"
	"encoding/json"
	"slices"
	"strconv"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/events"
)

// Pruning by size copies the records of changes out of the segments that it
// deletes, and keeps them to their age. So no flood of events can push them out.
//
// They take at most half of the log. Each caller has a share of that, and so has
// each proxy for all whom it names. What goes beyond a share is pruned.
const (
	keptPart   = 2
	proxyPart  = 4
	callerPart = 8
)

// changes are the types of event that are kept.
var changes = []string{
	events.PluginCreate, events.PluginUpdate, events.PluginDelete, events.InventoryAccept,
	events.PluginPause, events.PluginResume,
	events.CredentialsCreate, events.CredentialsDelete, events.CredentialsRevoke, events.RotationRequest,
	events.UserCreate, events.UserDelete, events.UserReset, events.UserPassword,
	events.UserRole, events.PasskeyAdd, events.PasskeyRemove,
	events.IdentityIssue, events.IdentityRevoke, events.CARotate, events.CAFinish,
	events.KeysRotate, events.StoreBackup, events.StoreRestore, events.StoreRecover, events.AuditForged,
}

// keptExtent describes the kept records. It is part of the [prunedRecord], whose
// MAC thus shows if one is removed.
type keptExtent struct {
	// After is the event up to which none are kept.
	After   int64 `json:"after"`
	Records int64 `json:"records"`
	Bytes   int64 `json:"bytes"`
}

// keptRecord is the changes of one pruned segment.
type keptRecord struct {
	Sealed time.Time `json:"sealed"`
	// Shares are the bytes that count against each share.
	Shares map[string]int64 `json:"shares"`
	// Events have their sequence numbers.
	Events json.RawMessage `json:"events"`
	MAC    []byte          `json:"mac,omitempty"`
}

// keptEvents is empty for a damaged record.
func keptEvents(raw backend.Record) []types.Event {
	kept, _ := backend.Decode[struct{ Events []types.Event }](raw)
	return kept.Events
}

// keptKey is the key for the segment that ended with the given event.
func keptKey(last int64) string { return layout.AuditKept + layout.Ordinal(last) }

func (p prunedRecord) keptSpan() backend.Span {
	return backend.Through(keptKey(p.Kept.After+1), keptKey(p.Through))
}

func (l *Log) keptMAC(key string, record keptRecord) []byte {
	record.MAC = nil
	return l.mac(key, []byte(backend.Encode(record)))
}

// keeper decides what one pruning keeps.
type keeper struct {
	log      *Log
	maxBytes int64
	extent   keptExtent
	shares   map[string]int64
}

// resume takes up the kept records that are neither older than keepSince nor far
// beyond their part of the log, as they are after the limit was lowered.
func (k *keeper) resume(ctx context.Context, pruned prunedRecord, keepSince time.Time) error {
	k.extent = keptExtent{After: pruned.Kept.After}
	k.shares = map[string]int64{}
	excess := pruned.Kept.Bytes - k.maxBytes/3*2
	for records, err := range k.log.backend.Chunks(ctx, pruned.keptSpan(), verifyChunk) {
		if err != nil {
			return trace.Wrap(err)
		}
		for _, raw := range records {
			record, ok := backend.Decode[keptRecord](raw)
			isOldest := k.extent.Records == 0
			if isOldest && (excess > 0 || (ok && record.Sealed.Before(keepSince))) {
				excess -= int64(len(raw.Value))
				k.extent.After, _ = strconv.ParseInt(raw.Name(layout.AuditKept), 10, 64)
				pruned.Kept.Records--
				continue
			}
			k.extent.Records++
			k.extent.Bytes += int64(len(raw.Value))
			for share, bytes := range record.Shares {
				k.shares[share] += bytes
			}
		}
	}
	// Counting anew would cover up a removal.
	k.extent.Records = max(k.extent.Records, pruned.Kept.Records)
	return nil
}

// forgetThrough gives up all that is kept, as even the given event is too old.
func (k *keeper) forgetThrough(sequence int64) {
	k.extent = keptExtent{After: sequence}
	clear(k.shares)
}

// keep adds to batch the changes in s for which there is room.
func (k *keeper) keep(ctx context.Context, batch *backend.Batch, s segment) error {
	r := segmentRun(s.raw)
	if !k.log.isAuthentic(s.segmentHeader, r.lines) {
		return nil // A MAC of ours would make it so.
	}

	record := keptRecord{Sealed: s.Sealed, Shares: map[string]int64{}}
	var kept []types.Event
	room := k.maxBytes/keptPart - k.extent.Bytes
	for _, event := range r.events(r.first, r.last, nil) {
		if !slices.Contains(changes, event.Type) {
			continue
		}
		bytes := int64(len(backend.Encode(event)))
		if len(kept) == 0 {
			bytes += segmentOverhead // The first pays for the record.
		}
		if bytes <= room && k.charge(record, event, bytes) {
			kept = append(kept, event)
			room -= bytes
		}
	}
	if len(kept) == 0 {
		return nil
	}

	key := keptKey(s.Last)
	record.Events = json.RawMessage(backend.Encode(kept))
	record.MAC = k.log.keptMAC(key, record)
	value := backend.Encode(record)
	k.extent.Records++
	k.extent.Bytes += int64(len(value))
	return trace.Wrap(batch.Put(ctx, key, value))
}

// charge counts an event against its shares, unless one of them is used up.
func (k *keeper) charge(record keptRecord, event types.Event, bytes int64) bool {
	limits := map[string]int64{event.Identity + "/" + event.User: k.maxBytes / callerPart}
	if event.Identity != "" {
		limits[event.Identity] = k.maxBytes / proxyPart
	}
	for share, limit := range limits {
		if k.shares[share]+bytes > limit {
			return false
		}
	}
	for share := range limits {
		k.shares[share] += bytes
		record.Shares[share] += bytes
	}
	return true
}
