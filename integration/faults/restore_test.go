//go:build faults

package faults

import (
	"os"
	"path/filepath"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
)

// restoreSnapshot takes etcd back in time under the running servers. That undoes
// writes by design, so meanwhile the clients work on plugins whose history is not
// checked. All others, and the audit log, must come through whole.
func restoreSnapshot(r *run) {
	ctx := r.t.Context()
	epoch := r.epoch.Load()
	r.moveTo(undone)
	r.follower.catchUpAndStop()
	snapshot := filepath.Join(r.t.TempDir(), "snapshot")
	require.NoError(r.t, r.etcd.SaveSnapshot(ctx, snapshot))
	defer os.Remove(snapshot)

	r.linger(2 * time.Second)
	for _, v := range r.servers {
		// A server that has read none of the lost events has nothing to notice.
		_, _, err := r.dial(types.RoleAdmin, v.addr).SearchEvents(ctx, types.EventQuery{Page: types.Page{Size: 1}})
		require.NoError(r.t, err)
	}
	r.witness.stop()
	bump := uint64(r.random.IntN(2)) * 1_000_000
	require.NoError(r.t, r.etcd.RestoreSnapshot(ctx, snapshot, bump))
	restored := time.Now()
	r.witness.resume(r.system)

	since := types.EventQuery{Type: events.StoreRestore, Since: r.lastRestore}
	r.await("both servers record the restore", func() bool {
		recorded, _, err := r.admin.SearchEvents(ctx, since)
		return err == nil && len(recorded) >= len(r.servers)
	})
	r.lastRestore = time.Now()
	synced := r.witness.replies.Load()
	r.await("the plugins run again", func() bool { return r.witness.stored.Load() > synced })
	r.noteTakeover("a restore of etcd", restored)

	r.moveTo(epoch)
	r.follower.resume()
}
