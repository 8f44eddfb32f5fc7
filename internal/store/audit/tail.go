package audit

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"slices"

	"github.com/google/uuid"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/events"
)

var errBadHead = &trace.TrustError{Message: "the audit log's head record is missing or damaged"}

// head describes the last segment.
type head struct {
	Last   int64  `json:"last"`
	Digest []byte `json:"digest,omitempty"`
	// Offset is the size of all segments that were ever sealed.
	Offset int64 `json:"offset"`
}

// tail is the unsealed end of the log at one revision.
type tail struct {
	head     head
	pending  []pendingRun
	revision int64
	// memory is that of the era in which it was read.
	memory *memory
}

type pendingRun struct {
	run
	key string
}

// last is the number of the newest event.
func (t *tail) last() int64 {
	if len(t.pending) == 0 {
		return t.head.Last
	}
	return t.pending[len(t.pending)-1].last
}

// readTail reads again if etcd turns out to have been restored.
func (l *Log) readTail(ctx context.Context) (*tail, error) {
	for {
		m := l.memory()
		mark := m.bookmark.Load()
		t, err := l.readTailWith(ctx, m)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		if err := l.checkBookmark(ctx, t, mark); err != nil {
			return nil, trace.Wrap(err)
		}
		if m.era == l.backend.Era() {
			return t, nil
		}
	}
}

func (l *Log) readTailWith(ctx context.Context, m *memory) (*tail, error) {
	b := l.backend
	aboveFloor := backend.Within(layout.AuditPending)
	aboveFloor.Start = pendingAt(m.floor.Load())
	found, revision, err := b.ReadTogether(ctx,
		b.ReadKey(layout.AuditHead), b.ReadKey(layout.AuditFloor), b.ReadSpan(aboveFloor))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	h, ok := backend.Decode[head](backend.First(found[0]))
	if !ok {
		return nil, trace.Wrap(errBadHead)
	}
	m.notePosition(h, backend.First(found[1]))

	entries := found[2]
	slices.SortStableFunc(entries, backend.ByCommitOrder)
	t := &tail{head: h, revision: revision, memory: m}
	for _, entry := range entries {
		lines := l.authenticLines(entry)
		numbered := run{first: t.last() + 1, last: t.last() + countLines(lines), lines: lines}
		t.pending = append(t.pending, pendingRun{run: numbered, key: entry.Key})
	}
	return t, nil
}

// authenticLines returns a pending entry's events. In place of an entry that
// fails its MAC it returns one event that says so.
func (l *Log) authenticLines(entry backend.Record) []byte {
	if len(entry.Value) > sha256.Size {
		mac, lines := entry.Value[:sha256.Size], entry.Value[sha256.Size:]
		if hmac.Equal(mac, l.mac(entry.Key, lines)) {
			return lines
		}
	}
	forged := events.Stamp(types.Event{
		Type:    events.AuditForged,
		User:    SystemUser,
		Message: "an unsealed entry was inserted or changed",
	}, l.backend.Clock.Now())
	forged.UID = uuid.NewSHA1(uuid.Nil, []byte(entry.Key)).String()
	return backend.NewEntry(forged).Lines
}

// LastEvent returns the sequence number of the newest event.
func (l *Log) LastEvent(ctx context.Context) (int64, error) {
	t, err := l.readTail(ctx)
	if err != nil {
		return 0, trace.Wrap(err)
	}
	return t.last(), nil
}
