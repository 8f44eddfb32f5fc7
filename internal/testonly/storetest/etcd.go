package storetest

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// Raw returns the records under dir, as anyone with access to etcd sees them.
func (f *Fixture) Raw(dir string) map[string]string {
	reply, err := f.Backend.Client.Get(f.t.Context(), f.Backend.Prefix+dir, clientv3.WithPrefix())
	require.NoError(f.t, err)
	raw := map[string]string{}
	for _, kv := range reply.Kvs {
		raw[strings.TrimPrefix(string(kv.Key), f.Backend.Prefix)] = string(kv.Value)
	}
	return raw
}

// Tamper writes behind the store's back, or with an empty value deletes.
func (f *Fixture) Tamper(key, value string) {
	op := clientv3.OpPut(f.Backend.Prefix+key, value)
	if value == "" {
		op = clientv3.OpDelete(f.Backend.Prefix + key)
	}
	_, err := f.Backend.Client.Do(f.t.Context(), op)
	require.NoError(f.t, err)
}

// Compact drops all of etcd's history.
func (f *Fixture) Compact() {
	revision, err := f.Backend.Revision(f.t.Context())
	require.NoError(f.t, err)
	_, err = f.Backend.Client.Compact(f.t.Context(), revision, clientv3.WithCompactPhysical())
	require.NoError(f.t, err)
}

// DyingClient lets a number of calls through, and then none, like a process that is killed.
func (f *Fixture) DyingClient(calls int64) *clientv3.Client {
	kv := &dyingKV{KV: f.Backend.Client.KV}
	kv.left.Store(calls)
	client := clientv3.NewCtxClient(f.t.Context())
	client.KV = kv
	return client
}

type dyingKV struct {
	clientv3.KV
	left atomic.Int64
}

func (d *dyingKV) Do(ctx context.Context, op clientv3.Op) (clientv3.OpResponse, error) {
	if d.left.Add(-1) < 0 {
		return clientv3.OpResponse{}, errors.New("killed")
	}
	return d.KV.Do(ctx, op)
}
