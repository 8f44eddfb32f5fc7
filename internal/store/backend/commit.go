package backend

import (
	"context"
	"errors"
	"slices"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

// Trail is what a write leaves beside its records, in the same transaction.
type Trail struct {
	Events []types.Event
	// RequestID, if set, lets the write happen once, and keeps Result for [Backend.Receipt].
	RequestID string
	Result    types.WriteResult
}

// Entry is the events of one transaction, as lines of JSON.
type Entry struct {
	// UID is that of one of the events.
	UID   string
	Lines []byte
	Count int
}

// NewEntry encodes events.
func NewEntry(events ...types.Event) Entry {
	entry := Entry{Count: len(events)}
	for _, event := range events {
		entry.UID = event.UID
		entry.Lines = append(entry.Lines, Encode(event)...)
		entry.Lines = append(entry.Lines, '\n')
	}
	return entry
}

// Journal is the audit log's part in a transaction.
type Journal interface {
	// Stage adds entry to t, guarded on a position in the log, which it returns.
	Stage(t *Txn, entry Entry) (position int64)
	// Committed is told of each entry that was stored.
	Committed(entry Entry)
	// Passed reports whether the log takes no more entries at position.
	Passed(ctx context.Context, position int64) (bool, error)
}

// SetJournal says where the events of all transactions go.
func (b *Backend) SetJournal(journal Journal) { b.journal = journal }

// Commit sends the transaction. It fails with [services.ErrStale] if a guard
// does not hold, with [services.ErrRepeated] if the trail's request ID is used up,
// and with a [*LapsedError] if a warrant in ctx has changed.
func (t *Txn) Commit(ctx context.Context, trail Trail) error {
	return trace.Wrap(t.commitWith(ctx, trail, t.commitAlone))
}

// CommitInGroup is [Txn.Commit] for a transaction without [Txn.DeleteAll]. It
// may share its round trip with others; see [groupQueue].
func (t *Txn) CommitInGroup(ctx context.Context, trail Trail) error {
	return trace.Wrap(t.commitWith(ctx, trail, t.joinGroup))
}

func (t *Txn) commitWith(
	ctx context.Context, trail Trail, send func(context.Context, Entry) error,
) error {
	if trail.RequestID != "" {
		t.putReceipt(trail.RequestID, &trail.Result)
	}
	t.warrants = warrantsOf(ctx)
	err := send(ctx, NewEntry(trail.Events...))
	if errors.Is(err, services.ErrStale) {
		return trace.Wrap(t.explainFailedGuard(ctx, trail.RequestID))
	}
	return trace.Wrap(err)
}

// explainFailedGuard is [services.ErrStale] only if trying again can help.
func (t *Txn) explainFailedGuard(ctx context.Context, requestID string) error {
	if requestID != "" {
		receipt, err := t.backend.Receipt(ctx, requestID)
		if err != nil {
			return trace.Wrap(err)
		}
		if receipt.Result != nil || receipt.Barred {
			return services.ErrRepeated
		}
	}
	if err := t.backend.checkWarrants(ctx, t.warrants); err != nil {
		return trace.Wrap(err)
	}
	return services.ErrStale
}

// commitAlone sends the transaction with entry. The journal's guard is about
// what this server remembers, and not about the caller's read, so a failure of
// that one is mended here.
func (t *Txn) commitAlone(ctx context.Context, entry Entry) error {
	if entry.Count == 0 {
		return trace.Wrap(t.withStandingGuards().send(ctx))
	}
	journal := t.backend.journal
	for {
		attempt := t.withStandingGuards()
		position := journal.Stage(attempt, entry)
		err := attempt.send(ctx)
		if err == nil {
			journal.Committed(entry)
			return nil
		}
		if !errors.Is(err, services.ErrStale) {
			return trace.Wrap(err)
		}
		passed, err := journal.Passed(ctx, position)
		if err != nil {
			return trace.Wrap(err)
		}
		if !passed {
			return services.ErrStale
		}
	}
}

// withStandingGuards returns a copy with the guards that no caller has to ask
// for: the fence, the warrants, and the keyring's revision if anything was sealed.
func (t *Txn) withStandingGuards() *Txn {
	guarded := &Txn{backend: t.backend, ops: t.ops, keys: t.keys}
	guarded.guards = slices.Concat(t.guards, t.backend.fence)
	for _, warrant := range t.warrants {
		guarded.IfValue(warrant.Key, warrant.Value)
	}
	if t.keys != nil {
		guarded.IfUnchanged(layout.Keyring, t.keys.revision)
	}
	return guarded
}

func (t *Txn) send(ctx context.Context) error {
	reply, err := t.backend.do(ctx, clientv3.OpTxn(t.guards, t.ops, nil))
	if err != nil {
		return trace.Wrap(err)
	}
	if reply.Txn().Succeeded {
		return nil
	}
	if t.keys != nil {
		// If the keyring has changed, the caller's next attempt needs the new one.
		if _, err := t.backend.refreshKeys(ctx); err != nil {
			return trace.Wrap(err)
		}
	}
	return services.ErrStale
}
