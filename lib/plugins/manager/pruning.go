package manager

import (
	"context"
	"fmt"
	"strconv"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
)

// notePruning takes the newest event that pruning has removed.
func (o *outbox) notePruning(ctx context.Context, pruned int64) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.isOvertakenBy(pruned) {
		return nil
	}
	return trace.Wrap(o.recordPruning(ctx, pruned))
}

func (o *outbox) isOvertakenBy(pruned int64) bool {
	return pruned > max(o.stored.Cursor, o.stored.Pruned)
}

// recordPruning reports a loss, unless it is known that none of those events waited.
func (o *outbox) recordPruning(ctx context.Context, pruned int64) error {
	next := o.stored
	next.Pruned = pruned
	first := o.clearThrough() + 1
	if first > pruned {
		return trace.Wrap(o.save(ctx, next))
	}
	o.tally.through = 0
	next.LostAt = o.fleet.clock.Now().UTC()
	return trace.Wrap(o.save(ctx, next, o.fleet.event(o.plugin, types.Event{
		Type:    events.DeliveryLost,
		Message: fmt.Sprintf("pruning removed audit events %d to %d before it had got through them", first, pruned),
		Details: map[string]string{"first": strconv.FormatInt(first, 10), "last": strconv.FormatInt(pruned, 10)},
	})))
}
