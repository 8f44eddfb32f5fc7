package embedded

import (
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
)

func start(t *testing.T, dir string, quota int64) *Etcd {
	log := logrus.New()
	log.SetOutput(t.Output())
	etcd, err := Start(t.Context(), Config{Dir: dir, QuotaBytes: quota, Log: log})
	require.NoError(t, err)
	return etcd
}

func TestItCompactsAndDefragmentsAndListensNowhere(t *testing.T) {
	etcd, ctx := start(t, t.TempDir(), 32<<20), t.Context()
	defer etcd.Close()
	require.Empty(t, etcd.member.Clients)
	require.Empty(t, etcd.member.Peers)
	require.Positive(t, etcd.member.Server.Cfg.AutoCompactionRetention)

	var revision int64
	for range 16 {
		reply, err := etcd.Client.Put(ctx, "key", strings.Repeat("x", 500_000))
		require.NoError(t, err)
		revision = reply.Header.Revision
	}
	_, err := etcd.Client.Compact(ctx, revision, clientv3.WithCompactPhysical())
	require.NoError(t, err)
	require.NoError(t, etcd.Maintain(ctx))
	status, err := etcd.Client.Status(ctx, "")
	require.NoError(t, err)
	require.Less(t, status.DbSize, int64(2<<20))
}

func TestALeaseDoesNotOutliveItsProcess(t *testing.T) {
	dir, ctx := t.TempDir(), t.Context()
	etcd := start(t, dir, 0)
	lease, err := etcd.Client.Grant(ctx, 3600)
	require.NoError(t, err)
	_, err = etcd.Client.Put(ctx, "leader", "", clientv3.WithLease(lease.ID))
	require.NoError(t, err)
	etcd.Close()

	etcd = start(t, dir, 0)
	defer etcd.Close()
	reply, err := etcd.Client.Get(ctx, "leader")
	require.NoError(t, err)
	require.Empty(t, reply.Kvs)
}

func TestARaisedQuotaLiftsTheAlarm(t *testing.T) {
	dir, ctx := t.TempDir(), t.Context()
	etcd := start(t, dir, 1<<20)
	require.Eventually(t, func() bool {
		_, err := etcd.Client.Put(ctx, "key", strings.Repeat("x", 100_000))
		return err != nil
	}, time.Minute, 10*time.Millisecond)
	etcd.Close()

	etcd = start(t, dir, 64<<20)
	defer etcd.Close()
	_, err := etcd.Client.Put(ctx, "key", "")
	require.NoError(t, err)
}
