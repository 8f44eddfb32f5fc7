package cluster

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

const quota = 8 << 20

// fullCluster has three members whose files are full of history, and a server that knows of one.
func fullCluster(t *testing.T) (*etcdtest.Cluster, *testkit.World) {
	cluster := startCluster(t, 3, fmt.Sprint("--quota-backend-bytes=", quota))
	w := testkit.New(t, testkit.NoManager, through(t, clientv3.Config{Endpoints: cluster.Endpoints[:1]}))
	w.Eventually(0, func() bool {
		_, err := cluster.Client.Put(t.Context(), "/filler", strings.Repeat("x", 200_000))
		return errors.Is(err, rpctypes.ErrNoSpace)
	})
	return cluster, w
}

func requireRoomOn(t *testing.T, cluster *etcdtest.Cluster, members ...int) {
	for _, i := range members {
		status, err := cluster.Client.Status(t.Context(), cluster.Endpoints[i])
		require.NoError(t, err)
		require.Less(t, status.DbSize, int64(quota/4), "member %d", i)
	}
}

func TestRecoveryReachesTheMembersThatAreNotListed(t *testing.T) {
	cluster, w := fullCluster(t)
	status, err := w.Admin.RecoverStore(t.Context(), false)
	require.NoError(t, err)
	require.False(t, status.Full)
	require.EqualValues(t, 1, status.ForeignKeys)
	requireRoomOn(t, cluster, 0, 1, 2)
}

func TestRecoveryGoesOnWithoutAMemberAndSaysSo(t *testing.T) {
	for name, signal := range map[string]os.Signal{"killed": os.Kill, "hanging": syscall.SIGSTOP} {
		t.Run(name, func(t *testing.T) {
			cluster, w := fullCluster(t)
			require.NoError(t, cluster.Members[2].Signal(signal))
			cluster.Endpoints = cluster.Endpoints[:2]
			cluster.Client.SetEndpoints(cluster.Endpoints...)
			require.NoError(t, cluster.AwaitHealthy(t.Context()))

			_, err := w.Admin.RecoverStore(t.Context(), false)
			require.ErrorContains(t, err, "no room was freed on 1 of etcd's 3 members: m2")
			requireRoomOn(t, cluster, 0, 1)
			recorded := w.Events(types.EventQuery{Type: events.StoreRecover})
			require.Len(t, recorded, 1)
			require.False(t, recorded[0].Success)
		})
	}
}
