package etcdtest

import (
	"context"
	"errors"
	"sync/atomic"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// Cuttable returns a client like client, whose reads and writes fail while cut is true.
// It needs no closing.
func Cuttable(client *clientv3.Client, cut *atomic.Bool) *clientv3.Client {
	cuttable := clientv3.NewCtxClient(client.Ctx())
	cuttable.KV = cuttableKV{KV: client.KV, cut: cut}
	cuttable.Lease = client.Lease
	cuttable.Watcher = client.Watcher
	cuttable.Cluster = client.Cluster
	cuttable.Maintenance = client.Maintenance
	return cuttable
}

type cuttableKV struct {
	clientv3.KV
	cut *atomic.Bool
}

func (kv cuttableKV) Do(ctx context.Context, op clientv3.Op) (clientv3.OpResponse, error) {
	if kv.cut.Load() {
		return clientv3.OpResponse{}, errors.New("the connection is cut")
	}
	return kv.KV.Do(ctx, op)
}
