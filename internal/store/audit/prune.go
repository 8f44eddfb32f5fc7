package audit

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// pruneSlack keeps pruning, which is itself an event, to about once an hour.
const pruneSlack = time.Hour

// Prune deletes what is older than maxAge. If the log is above maxBytes it deletes
// the oldest segments down to nine tenths of that, and keeps their changes.
func (l *Log) Prune(ctx context.Context, maxAge time.Duration, maxBytes int64) error {
	e, err := l.readExtent(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	oldest, err := l.oldestSealing(ctx, e)
	if err != nil {
		return trace.Wrap(err)
	}
	p := &pruning{log: l, from: e, keepSince: l.backend.Clock.Now().Add(-maxAge), maxBytes: maxBytes}
	if !p.isBySize() && !oldest.Before(p.keepSince.Add(-pruneSlack)) {
		return nil
	}

	err = p.run(ctx)
	if errors.Is(err, services.ErrStale) {
		return nil // Another server prunes.
	}
	return trace.Wrap(err)
}

// oldestSealing is the age of the oldest event, kept ones included, or now if there is none.
func (l *Log) oldestSealing(ctx context.Context, e extent) (time.Time, error) {
	for records, err := range l.backend.Chunks(ctx, e.pruned.keptSpan(), 1) {
		if err != nil {
			return time.Time{}, trace.Wrap(err)
		}
		if record, ok := backend.Decode[keptRecord](records[0]); ok {
			return record.Sealed, nil
		}
	}
	for s, err := range l.segments(ctx, e) {
		return s.Sealed, trace.Wrap(err)
	}
	return l.backend.Clock.Now(), nil
}

// pruning is one run of [Log.Prune].
type pruning struct {
	log       *Log
	from      extent
	keepSince time.Time
	maxBytes  int64
}

func (p *pruning) isBySize() bool { return p.from.bytes() > p.maxBytes }

func (p *pruning) run(ctx context.Context) error {
	claimed, err := p.claim(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	k := &keeper{log: p.log, maxBytes: p.maxBytes}
	if err := k.resume(ctx, p.from.pruned, p.keepSince); err != nil {
		return trace.Wrap(err)
	}

	next := p.from
	next.pruned.Kept = k.extent
	batch := &backend.Batch{Begin: claimed.Begin}
	for s, err := range p.log.segments(ctx, p.from) {
		if err != nil {
			return trace.Wrap(err)
		}
		needsRoom := p.isBySize() && next.bytes() > p.maxBytes/10*9
		if s.Sealed.Before(p.keepSince) {
			k.forgetThrough(s.Last)
		} else if !needsRoom {
			break
		} else if err := k.keep(ctx, batch, s); err != nil {
			return trace.Wrap(err)
		}
		next.pruned = prunedThrough(s.segmentHeader, k.extent)
	}
	if err := batch.Flush(ctx); err != nil {
		return trace.Wrap(err)
	}

	foundNothing := next.pruned.Through == p.from.pruned.Through && next.pruned.Kept.After == p.from.pruned.Kept.After
	if foundNothing {
		return nil // What is left is damaged, and stays for verification to report.
	}
	reason := "by age"
	if p.isBySize() {
		reason = "by size"
	}
	return trace.Wrap(p.log.commitPruning(ctx, claimed.Begin(), p.from, next.pruned, reason, ""))
}

// claim returns a view that writes until another server begins to prune. It clears
// away what a run that did not finish has kept.
func (p *pruning) claim(ctx context.Context) (*backend.Backend, error) {
	claim := rand.Text()
	t := p.log.backend.Begin()
	t.IfUnchanged(layout.AuditPruned, p.from.prunedRevision)
	t.Put(layout.AuditPruning, claim)
	t.DeleteAll(backend.Within(layout.AuditKept).After(keptKey(p.from.pruned.Through)))
	err := t.Commit(ctx, backend.Trail{})
	return p.log.backend.WhileHolding(layout.AuditPruning, claim), trace.Wrap(err)
}

// commitPruning deletes all that next leaves out, and records that.
func (l *Log) commitPruning(
	ctx context.Context, t *backend.Txn, from extent, next prunedRecord, reason, requestID string,
) error {
	next.MAC = l.prunedMAC(next)
	event := events.Stamp(types.Event{
		Type:    events.AuditPrune,
		User:    SystemUser,
		Success: true,
		Message: describePruning(from.pruned, next, reason),
	}, l.backend.Clock.Now())

	t.IfUnchanged(layout.AuditPruned, from.prunedRevision)
	t.DeleteAll(segmentsThrough(next.Through))
	t.DeleteAll(backend.Span{Start: layout.AuditKept, End: keptKey(next.Kept.After + 1)})
	t.Delete(layout.AuditPruning)
	t.Put(layout.AuditPruned, backend.Encode(next))
	return trace.Wrap(t.Commit(ctx, backend.Trail{RequestID: requestID, Events: []types.Event{event}}))
}

func describePruning(before, after prunedRecord, reason string) string {
	if after.Through == before.Through {
		return fmt.Sprintf("the changes that were kept up to event %d, %s", after.Kept.After, reason)
	}
	message := fmt.Sprintf("events %d to %d, %s", before.Through+1, after.Through, reason)
	if after.Kept.Records > 0 {
		message += "; changes are kept, up to each caller's share"
	}
	return message
}
