package local

// The audit log has two parts. A write puts its events under a key of their own
// in pendingDir, so writers share no counter and never conflict. Later, off the
// write path, pending entries move into segments: numbered, chained and
// authenticated (audit_seal.go).
//
// Entries are numbered in the order of their etcd revisions, after the last
// sealed event. Whatever commits later has a higher revision, so a reader can
// tell an event's final number before it is sealed. Numbers therefore serve as
// cursors at once, and unlike revisions they survive compaction and a restore.
//
// etcd keeps a deleted key in its index until compaction, and a range walks
// those too. So pending keys start with a hint, the last sealed number that the
// writer knew of, and readers start at a floor under which no entry remains.
// Each write is guarded on its hint not being below the floor.

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"strconv"
	"sync/atomic"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
)

// sealBacklog is how many events a server writes before it seals ahead of time.
const sealBacklog = 512

// auditState is what a server remembers of the log. hint and floor only grow,
// and an old value is safe.
type auditState struct {
	secret      []byte
	hint, floor atomic.Int64
	backlog     atomic.Int64
	nudge       chan struct{}
}

func (a *auditState) wrote(events int) {
	if a.backlog.Add(int64(events)) >= sealBacklog {
		select {
		case a.nudge <- struct{}{}:
		default:
		}
	}
}

func (a *auditState) observe(head auditHead, floorKV keyValue) {
	floor, _ := strconv.ParseInt(string(floorKV.GetValue()), 10, 64)
	raise(&a.hint, max(head.Last, floor))
	raise(&a.floor, floor)
}

func raise(value *atomic.Int64, to int64) {
	for old := value.Load(); old < to && !value.CompareAndSwap(old, to); {
		old = value.Load()
	}
}

// mac authenticates data for one purpose, which is the first part.
func (a *auditState) mac(purpose string, data []byte) []byte {
	h := hmac.New(sha256.New, a.secret)
	h.Write([]byte(purpose + "\x00"))
	h.Write(data)
	return h.Sum(nil)
}

func (s *Store) refreshAuditPosition(ctx context.Context) error {
	found, _, err := s.getAll(ctx, s.opGet(auditHeadKey), s.opGet(auditFloorKey))
	if err != nil {
		return trace.Wrap(err)
	}
	head, _ := decode[auditHead](first(found[0]))
	s.audit.observe(head, first(found[1]))
	return nil
}

// entry is the events of one transaction, as lines of JSON.
type entry struct {
	uid   string
	lines []byte
	count int
}

func newEntry(events []types.Event) entry {
	var e entry
	for _, event := range events {
		e.uid, e.count = event.UID, e.count+1
		e.lines = append(append(e.lines, encode(event)...), '\n')
	}
	return e
}

// pendingOps store an entry behind its MAC.
func (s *Store) pendingOps(e entry, hint int64) (clientv3.Cmp, clientv3.Op) {
	key := pendingDir + ordinal(hint) + "/" + e.uid
	return clientv3.Compare(clientv3.Value(s.Prefix+auditFloorKey), "<", ordinal(hint+1)),
		clientv3.OpPut(s.Prefix+key, string(s.audit.mac(key, e.lines))+string(e.lines))
}

// AppendEvents stores events that accompany no other write, and returns once
// they are durable.
func (s *Store) AppendEvents(ctx context.Context, events ...types.Event) error {
	if len(events) == 0 {
		return nil
	}
	return trace.Wrap(s.begin().commitInGroup(ctx, Trail{Events: events}))
}
