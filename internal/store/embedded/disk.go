package embedded

import (
	"context"
	"slices"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/internal/util/files"
)

const (
	// roomToWrite is about what one commit can take.
	roomToWrite = 8 << 20
	// RoomToStart is that, and the file of its log that etcd sets aside while it runs.
	RoomToStart = roomToWrite + 64<<20
)

// sparingKV refuses to put while the disk is all but full. etcd would try, and end
// the process when that fails.
type sparingKV struct {
	clientv3.KV
	checkRoom func() error
}

func (kv sparingKV) Do(ctx context.Context, op clientv3.Op) (clientv3.OpResponse, error) {
	if puts(op) {
		if err := kv.checkRoom(); err != nil {
			return clientv3.OpResponse{}, err
		}
	}
	return kv.KV.Do(ctx, op)
}

func puts(op clientv3.Op) bool {
	if !op.IsTxn() {
		return op.IsPut()
	}
	_, then, _ := op.Txn()
	return slices.ContainsFunc(then, puts)
}

// CheckDisk fails while the disk is too full for writes.
func (e *Etcd) CheckDisk() error { return files.CheckRoom(e.cfg.Dir, roomToWrite) }
