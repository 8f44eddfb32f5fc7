package local

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/gravitational/trace"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// etcd lives in real time, so these waits do not use the injected clock.
const (
	callTimeout = 10 * time.Second
	retryPause  = 250 * time.Millisecond
)

// Under etcd's defaults of 128 operations and 1.5 MiB, with room for a trail.
const (
	maxBatchOps   = 120
	maxBatchBytes = 1 << 20
)

// ErrFull means that etcd is at its quota. The one write that crosses it may
// have been applied all the same, which its receipt then shows.
var ErrFull = &trace.LimitExceededError{Message: "the store is full: etcd is at its quota and refuses writes"}

type keyValue = *mvccpb.KeyValue

// Freshness says how recent a read must be.
type Freshness bool

const (
	// Latest reads through the quorum.
	Latest Freshness = true
	// Nearest asks one member, which may be behind. It suits a read that is
	// acted on only through a write that is guarded on it.
	Nearest Freshness = false
)

func (f Freshness) options() []clientv3.OpOption {
	if f == Latest {
		return nil
	}
	return []clientv3.OpOption{clientv3.WithSerializable()}
}

func (s *Store) do(ctx context.Context, op clientv3.Op) (clientv3.OpResponse, error) {
	call, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	reply, err := s.Client.Do(call, op)
	return reply, etcdError(ctx, err)
}

func etcdError(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	switch known := rpctypes.Error(err); {
	case ctx.Err() != nil:
		return trace.Wrap(ctx.Err())
	case errors.Is(known, rpctypes.ErrNoSpace):
		return trace.Wrap(ErrFull)
	case errors.Is(known, rpctypes.ErrTooManyOps), errors.Is(known, rpctypes.ErrRequestTooLarge):
		return trace.LimitExceeded("the change is too large for one etcd transaction; make it in smaller steps")
	case errors.Is(known, rpctypes.ErrCompacted):
		return trace.CompareFailed("etcd was compacted during a long read; try again")
	}
	return trace.ConnectionProblem(nil, "etcd is unavailable: %v", err)
}

func (s *Store) opGet(key string, opts ...clientv3.OpOption) clientv3.Op {
	return clientv3.OpGet(s.Prefix+key, opts...)
}

func (s *Store) opRange(keys span, opts ...clientv3.OpOption) clientv3.Op {
	return s.opGet(keys.start, append(opts, clientv3.WithRange(s.Prefix+keys.end))...)
}

// get returns nil for a missing key.
func (s *Store) get(ctx context.Context, key string, opts ...clientv3.OpOption) (keyValue, error) {
	reply, err := s.do(ctx, s.opGet(key, opts...))
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return first(reply.Get().Kvs), nil
}

// getAll runs reads at one revision, and returns that too.
func (s *Store) getAll(ctx context.Context, reads ...clientv3.Op) ([][]keyValue, int64, error) {
	reply, err := s.do(ctx, clientv3.OpTxn(nil, reads, nil))
	if err != nil {
		return nil, 0, trace.Wrap(err)
	}
	found := make([][]keyValue, len(reads))
	for i, response := range reply.Txn().Responses {
		found[i] = response.GetResponseRange().GetKvs()
	}
	return found, reply.Txn().Header.Revision, nil
}

// revision is etcd's present revision.
func (s *Store) revision(ctx context.Context) (int64, error) {
	_, revision, err := s.getAll(ctx, s.opGet(formatKey))
	return revision, trace.Wrap(err)
}

// awaitChange returns when something happens after revision to the keys that
// key and opts select, when the watch ends for any reason, or after limit.
func (s *Store) awaitChange(ctx context.Context, limit time.Duration, revision int64, key string, opts ...clientv3.OpOption) {
	ctx, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), limit)
	defer cancel()
	if reply := <-s.Client.Watch(ctx, s.Prefix+key, append(opts, clientv3.WithRev(revision+1))...); len(reply.Events) == 0 {
		pause(ctx)
	}
}

// rel is a key without the prefix, and without dir.
func (s *Store) rel(kv keyValue, dir string) string { return string(kv.Key[len(s.Prefix)+len(dir):]) }

func first(kvs []keyValue) keyValue {
	if len(kvs) == 0 {
		return nil
	}
	return kvs[0]
}

func pause(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-time.After(retryPause):
	}
}

// encode is for this package's record types, none of which can fail to encode.
func encode[T any](record T) string {
	data, err := json.Marshal(record)
	if err != nil {
		panic(err)
	}
	return string(data)
}

// decode reports false for a missing or damaged record. It drops the cause,
// which could quote the record.
func decode[T any](kv keyValue) (T, bool) {
	var record, zero T
	if kv == nil || json.Unmarshal(kv.Value, &record) != nil {
		return zero, false
	}
	return record, true
}
