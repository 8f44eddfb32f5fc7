package local

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
)

// ErrStale means that a write's guard failed, and nothing was written.
var ErrStale = &trace.CompareFailedError{Message: "the record changed since it was read"}

// ErrBarred means that [Store.Settle] has barred the request's ID.
var ErrBarred = errors.New("the request ID is barred")

// receiptLifetime is how long a request can be repeated safely.
const receiptLifetime = 15 * time.Minute

// Trail is what a write leaves beside its records, in the same transaction.
type Trail struct {
	Events []types.Event
	// RequestID, if set, lets the write happen once, and keeps Result for [Store.Settle].
	RequestID string
	Result    types.WriteResult
}

type receiptRecord struct {
	Expires time.Time `json:"expires"`
	// Result is nil for a request that was refused.
	Result *types.WriteResult `json:"result,omitempty"`
}

// txn collects one transaction.
type txn struct {
	store  *Store
	guards []clientv3.Cmp
	ops    []clientv3.Op
	// written are the single keys in ops, and bytes is the size of what they put.
	written []string
	bytes   int
	// keys is set once the transaction has sealed something.
	keys *loadedKeys
}

func (s *Store) begin() *txn { return &txn{store: s} }

// ifUnchanged guards on the revision that last wrote key, or with 0 on its absence.
func (t *txn) ifUnchanged(key string, revision int64) {
	t.guards = append(t.guards, clientv3.Compare(clientv3.ModRevision(t.store.Prefix+key), "=", revision))
}

func (t *txn) ifAbsent(key string) { t.ifUnchanged(key, 0) }

func (t *txn) ifNone(keys span) {
	prefix := t.store.Prefix
	t.guards = append(t.guards, clientv3.Compare(clientv3.CreateRevision(prefix+keys.start), "=", 0).WithRange(prefix+keys.end))
}

// ifAlive guards on the plugin still being the one with this label: the
// revision that created its key is as unique as the label, and etcd can compare it.
func (t *txn) ifAlive(plugin *Plugin) {
	key := t.store.Prefix + pluginsDir + plugin.Metadata.Name
	t.guards = append(t.guards, clientv3.Compare(clientv3.CreateRevision(key), "=", plugin.created))
}

func (t *txn) put(key, value string) {
	t.ops = append(t.ops, clientv3.OpPut(t.store.Prefix+key, value))
	t.written, t.bytes = append(t.written, key), t.bytes+len(key)+len(value)
}

func (t *txn) delete(key string) {
	t.ops, t.written = append(t.ops, clientv3.OpDelete(t.store.Prefix+key)), append(t.written, key)
}

func (t *txn) deleteAll(keys span) {
	t.ops = append(t.ops, clientv3.OpDelete(t.store.Prefix+keys.start, clientv3.WithRange(t.store.Prefix+keys.end)))
}

func (t *txn) commit(ctx context.Context, trail Trail) error {
	return t.commitWithEntry(ctx, t.addTrail(trail))
}

// addTrail puts the receipt, and returns the events as an entry.
func (t *txn) addTrail(trail Trail) entry {
	if trail.RequestID != "" {
		t.putReceipt(trail.RequestID, &trail.Result)
	}
	return newEntry(trail.Events)
}

// commitWithEntry adds the guards that every write has.
func (t *txn) commitWithEntry(ctx context.Context, e entry) error {
	s := t.store
	for {
		guards, ops, hint := slices.Concat(t.guards, s.fence), t.ops, s.audit.hint.Load()
		if t.keys != nil {
			guards = append(guards, clientv3.Compare(clientv3.ModRevision(s.Prefix+keyringKey), "=", t.keys.revision))
		}
		if e.count > 0 {
			guard, put := s.pendingOps(e, hint)
			guards, ops = append(guards, guard), append(ops, put)
		}
		reply, err := s.do(ctx, clientv3.OpTxn(guards, ops, nil))
		if err != nil {
			return trace.Wrap(err)
		}
		if reply.Txn().Succeeded {
			s.audit.wrote(e.count)
			return nil
		}
		// The failed guard may be about what this server remembers, not about the caller's read.
		if t.keys != nil {
			if _, err := s.refreshKeys(ctx); err != nil {
				return trace.Wrap(err)
			}
		}
		if e.count == 0 {
			return ErrStale
		}
		if err := s.refreshAuditPosition(ctx); err != nil {
			return trace.Wrap(err)
		}
		if s.audit.floor.Load() <= hint {
			return ErrStale
		}
	}
}

func (t *txn) putReceipt(requestID string, result *types.WriteResult) {
	t.ifAbsent(receiptsDir + requestID)
	expires := t.store.Clock.Now().Add(receiptLifetime).UTC().Truncate(time.Second)
	t.put(receiptsDir+requestID, encode(receiptRecord{Expires: expires, Result: result}))
}

// Settle returns the result of the write with this request ID, or nil if there
// was none. With bar it makes sure that there never will be one, so that an
// attempt still in flight cannot succeed after its repeat was refused.
func (s *Store) Settle(ctx context.Context, requestID string, bar bool) (*types.WriteResult, error) {
	if bar {
		t := s.begin()
		t.putReceipt(requestID, nil)
		if err := t.commit(ctx, Trail{}); !errors.Is(err, ErrStale) && !errors.Is(err, ErrFull) {
			return nil, trace.Wrap(err)
		}
	}
	kv, err := s.get(ctx, receiptsDir+requestID)
	if kv == nil {
		return nil, trace.Wrap(err)
	}
	receipt, _ := decode[receiptRecord](kv)
	if receipt.Result == nil && !bar {
		return nil, ErrBarred
	}
	return receipt.Result, nil
}

// retryStale repeats attempt while its guards fail.
func retryStale(ctx context.Context, attempt func() error) error {
	for ctx.Err() == nil {
		if err := attempt(); !errors.Is(err, ErrStale) {
			return trace.Wrap(err)
		}
	}
	return trace.Wrap(ctx.Err())
}
