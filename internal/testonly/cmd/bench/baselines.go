package main

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

var floorValue = strings.Repeat("x", 450)

// floorWrite is a guarded transaction that puts four 450-byte keys.
func floorWrite(ctx context.Context, etcd *clientv3.Client, i int) error {
	puts := make([]clientv3.Op, 4)
	for k := range puts {
		puts[k] = clientv3.OpPut(fmt.Sprintf("/floor/%d/%07d/key", k, i), floorValue)
	}
	absent := clientv3.Compare(clientv3.CreateRevision(string(puts[0].KeyBytes())), "=", 0)
	reply, err := etcd.Txn(ctx).If(absent).Then(puts...).Commit()
	if err == nil && !reply.Succeeded {
		return trace.Errorf("the floor's guard failed")
	}
	return err
}

// readFloor is the time of a prefix read of one such key.
func readFloor(ctx context.Context, etcd *clientv3.Client, keys, reads int) (time.Duration, error) {
	prefixes := make([]string, keys)
	for i := range prefixes {
		prefixes[i] = fmt.Sprintf("/floor/0/%07d/", i)
	}
	return meanTime(reads, func(i int) error {
		reply, err := etcd.Get(ctx, prefixes[spread(i, keys)], clientv3.WithPrefix())
		if err == nil && len(reply.Kvs) != 1 {
			return trace.Errorf("the floor's key is missing")
		}
		return err
	})
}

// scan is the time to read and decode every credential and match its labels.
func scan(ctx context.Context, etcd *clientv3.Client, times int) (time.Duration, error) {
	type record struct {
		Plugin, Kind string
		Sequence     int64
		Labels       map[string]string
		Created      time.Time
		Sealed       struct{ Ciphertext []byte }
	}
	selector := map[string]string{"env": "prod"}
	return meanTime(times, func(int) error {
		reply, err := etcd.Get(ctx, layout.DefaultPrefix+"plugin_static_credentials/", clientv3.WithPrefix())
		if err != nil {
			return err
		}
		for _, kv := range reply.Kvs {
			var r record
			if err := json.Unmarshal(kv.Value, &r); err != nil || !types.MatchLabels(r.Labels, selector) {
				return trace.Errorf("the scan cannot read %s", kv.Key)
			}
		}
		return nil
	})
}
