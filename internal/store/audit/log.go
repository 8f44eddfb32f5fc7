package audit

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"strconv"
	"sync/atomic"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/util/closed"
)

// SystemUser is the user in events that the server causes by itself.
const SystemUser = "system"

// Log is the audit log of one store.
type Log struct {
	closed.Marker
	backend *backend.Backend
	secret  []byte

	// hint and floor are what this server remembers. They only grow, and an old value is safe.
	hint, floor atomic.Int64
	// backlog counts the events that this server has written since it last sealed.
	backlog atomic.Int64
	sealNow chan struct{}
	feed    feed
}

// PutEmpty adds the log of a new store to t.
func PutEmpty(t *backend.Txn) {
	t.Put(layout.AuditHead, backend.Encode(head{}))
	t.Put(layout.AuditFloor, layout.Ordinal(0))
}

// Open opens the log, and makes it the journal of all transactions of b.
func Open(ctx context.Context, b *backend.Backend) (*Log, error) {
	secret, err := b.GetSealed(ctx, layout.AuditSecret, "")
	if err != nil {
		return nil, trace.Wrap(err)
	}
	l := &Log{backend: b, secret: secret, sealNow: make(chan struct{}, 1)}
	if err := l.refreshPosition(ctx); err != nil {
		return nil, trace.Wrap(err)
	}
	b.SetJournal(journal{l})
	return l, nil
}

// mac authenticates data for one purpose.
func (l *Log) mac(purpose string, data []byte) []byte {
	h := hmac.New(sha256.New, l.secret)
	h.Write([]byte(purpose + "\x00"))
	h.Write(data)
	return h.Sum(nil)
}

func (l *Log) refreshPosition(ctx context.Context) error {
	found, err := l.backend.GetMany(ctx, layout.AuditHead, layout.AuditFloor)
	if err != nil {
		return trace.Wrap(err)
	}
	h, _ := backend.Decode[head](found[0])
	l.notePosition(h, found[1])
	return nil
}

func (l *Log) notePosition(h head, floorRecord backend.Record) {
	floor, _ := strconv.ParseInt(string(floorRecord.Value), 10, 64)
	raise(&l.hint, max(h.Last, floor))
	raise(&l.floor, floor)
}

// raise sets value, unless it is higher already.
func raise(value *atomic.Int64, to int64) {
	for {
		old := value.Load()
		if old >= to || value.CompareAndSwap(old, to) {
			return
		}
	}
}
