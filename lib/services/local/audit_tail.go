package local

import (
	"bytes"
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"slices"

	"github.com/google/uuid"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
)

// auditHead describes the last segment.
type auditHead struct {
	Last   int64  `json:"last"`
	Digest []byte `json:"digest,omitempty"`
	// Offset is the size of all segments that were ever sealed.
	Offset int64 `json:"offset"`
}

// run is consecutive events, as lines of JSON, from a segment or a pending entry.
type run struct {
	first, last int64
	lines       []byte
}

type pendingRun struct {
	run
	key string
}

// tail is the unsealed end of the log at one revision.
type tail struct {
	head     auditHead
	pending  []pendingRun
	revision int64
}

// last is the number of the newest event.
func (t *tail) last() int64 {
	if len(t.pending) == 0 {
		return t.head.Last
	}
	return t.pending[len(t.pending)-1].last
}

var errAuditHead = &trace.TrustError{Message: "the audit log's head record is missing or damaged"}

func (s *Store) readTail(ctx context.Context) (*tail, error) {
	pending := span{pendingDir + ordinal(s.audit.floor.Load()), within(pendingDir).end}
	found, revision, err := s.getAll(ctx, s.opGet(auditHeadKey), s.opGet(auditFloorKey), s.opRange(pending))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	head, ok := decode[auditHead](first(found[0]))
	if !ok {
		return nil, trace.Wrap(errAuditHead)
	}
	s.audit.observe(head, first(found[1]))

	t := &tail{head: head, revision: revision}
	slices.SortStableFunc(found[2], byCommitOrder)
	for _, kv := range found[2] {
		key := s.rel(kv, "")
		lines, next := s.authenticLines(key, kv.Value), t.last()+1
		t.pending = append(t.pending, pendingRun{key: key, run: run{first: next, last: next + countLines(lines) - 1, lines: lines}})
	}
	return t, nil
}

func byCommitOrder(a, b keyValue) int { return cmp.Compare(a.CreateRevision, b.CreateRevision) }

func countLines(lines []byte) int64 { return int64(bytes.Count(lines, []byte{'\n'})) }

// authenticLines returns a pending entry's events. In place of an entry that
// fails its MAC it returns one event that says so.
func (s *Store) authenticLines(key string, value []byte) []byte {
	if len(value) > sha256.Size && hmac.Equal(value[:sha256.Size], s.audit.mac(key, value[sha256.Size:])) {
		return value[sha256.Size:]
	}
	forged := events.Stamp(types.Event{Type: events.AuditForged, User: SystemUser, Message: "an unsealed entry was inserted or changed"}, s.Clock.Now())
	forged.UID = uuid.NewSHA1(uuid.Nil, []byte(key)).String()
	return newEntry([]types.Event{forged}).lines
}

// SystemUser is the user in events that the server causes by itself.
const SystemUser = "system"

// LastEvent returns the sequence number of the newest event.
func (s *Store) LastEvent(ctx context.Context) (int64, error) {
	t, err := s.readTail(ctx)
	if err != nil {
		return 0, trace.Wrap(err)
	}
	return t.last(), nil
}
