package audit

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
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

	remembered atomic.Pointer[memory]
	// backlog counts the events that this server has written since it last sealed.
	backlog atomic.Int64
	sealNow chan struct{}
}

// PutEmpty adds the log of a new store to t.
func PutEmpty(t *backend.Txn) {
	t.Put(layout.AuditHead, backend.Encode(head{}))
	t.Put(layout.AuditFloor, encodeFloor(0))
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
