package audit

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// sealBacklog is how many events a server writes before it seals ahead of time.
const sealBacklog = 512

// AppendEvents stores events that accompany no other write, and returns once
// they are durable.
func (l *Log) AppendEvents(ctx context.Context, events ...types.Event) error {
	if len(events) == 0 {
		return nil
	}
	return trace.Wrap(l.backend.Begin().CommitInGroup(ctx, backend.Trail{Events: events}))
}

// journal is the [backend.Journal]. Its positions are hints.
type journal struct{ log *Log }

// Stage stores the entry behind its MAC.
func (j journal) Stage(t *backend.Txn, entry backend.Entry) int64 {
	hint := j.log.memory().hint.Load()
	key := pendingAt(hint) + "/" + entry.UID
	t.IfValueBelow(layout.AuditFloor, encodeFloor(hint+1))
	t.Put(key, string(j.log.mac(key, entry.Lines))+string(entry.Lines))
	return hint
}

func (j journal) Committed(entry backend.Entry) {
	if j.log.backlog.Add(int64(entry.Count)) < sealBacklog {
		return
	}
	select {
	case j.log.sealNow <- struct{}{}:
	default: // It has been asked for already.
	}
}

func (j journal) Passed(ctx context.Context, hint int64) (bool, error) {
	if err := j.log.refreshPosition(ctx); err != nil {
		return false, trace.Wrap(err)
	}
	return j.log.memory().floor.Load() > hint, nil
}

// pendingAt is how the keys of the entries with this hint begin.
func pendingAt(hint int64) string { return layout.AuditPending + layout.Ordinal(hint) }
