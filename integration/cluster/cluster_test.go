package cluster

import (
	"context"
	"log"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/events"
)

var memberBinary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "etcdmember")
	if err == nil {
		memberBinary, err = etcdtest.Build(context.Background(), dir, "internal/testonly/cmd/etcdmember")
	}
	if err != nil {
		log.Fatal(err)
	}
	code := m.Run()
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

func startCluster(t *testing.T, size int, flags ...string) *etcdtest.Cluster {
	t.Parallel()
	cluster, err := etcdtest.StartCluster(t.Context(), memberBinary, t.TempDir(), size, flags...)
	require.NoError(t, err)
	t.Cleanup(cluster.Close)
	return cluster
}

// through is an option for a server whose etcd client has the given configuration.
func through(t *testing.T, cfg clientv3.Config) func(*auth.Config) {
	cfg.Logger = zap.NewNop()
	etcd, err := clientv3.New(cfg)
	require.NoError(t, err)
	t.Cleanup(func() { _ = etcd.Close() })
	return func(server *auth.Config) { server.Etcd = etcd }
}

func TestAServerStartsOverAfterASnapshotIsRestoredUnderIt(t *testing.T) {
	for name, bump := range map[string]uint64{"as it was": 0, "with its revision moved forward": 1_000_000} {
		t.Run(name, func(t *testing.T) {
			cluster := startCluster(t, 1)
			w := testkit.New(t, through(t, clientv3.Config{Endpoints: cluster.Endpoints}))
			w.Run(w.Notifier("hook", w.Webhook, "secret"))
			snapshot := filepath.Join(t.TempDir(), "snapshot")
			require.NoError(t, cluster.SaveSnapshot(t.Context(), snapshot))

			// These take the log's floor beyond all that the snapshot holds.
			for range 600 {
				require.NoError(t, w.Server.EmitEvent(t.Context(), types.Event{Type: "filler"}))
			}
			w.Run(w.Request("lost", w.Okta.Vendor, "token"))
			w.Announce("before")
			w.AwaitReceived(w.Webhook, "before")
			w.Pass(time.Minute, time.Second)
			require.NoError(t, cluster.RestoreSnapshot(t.Context(), snapshot, bump))

			w.Eventually(100*time.Millisecond, func() bool {
				found, _, err := w.Admin.SearchEvents(t.Context(), types.EventQuery{Type: events.StoreRestore})
				return err == nil && len(found) == 1 && strings.Contains(found[0].Message, "went back")
			})
			w.Run(w.Request("new", w.Okta.Vendor, "token"))
			w.Announce("after")
			w.AwaitReceived(w.Webhook, "before", "after")
			report, err := w.Admin.VerifyEvents(t.Context(), "")
			require.NoError(t, err)
			require.Empty(t, report.Problems)
		})
	}
}

func TestGRPCHealthFollowsTheStore(t *testing.T) {
	cluster := startCluster(t, 1)
	w := testkit.New(t, testkit.NoManager, through(t, clientv3.Config{Endpoints: cluster.Endpoints}))
	identity := credentials.NewTLS(w.TLS("prober", types.RoleProxy, time.Hour))
	conn, err := grpc.NewClient(w.Addr, grpc.WithTransportCredentials(identity))
	require.NoError(t, err)
	defer conn.Close()
	health := healthpb.NewHealthClient(conn)
	watch, err := health.Watch(t.Context(), &healthpb.HealthCheckRequest{})
	require.NoError(t, err)
	expect := func(want healthpb.HealthCheckResponse_ServingStatus) {
		watched, err := watch.Recv()
		require.NoError(t, err)
		require.Equal(t, want, watched.Status)
		checked, err := health.Check(t.Context(), &healthpb.HealthCheckRequest{})
		require.NoError(t, err)
		require.Equal(t, want, checked.Status)
	}

	expect(healthpb.HealthCheckResponse_SERVING)
	_ = cluster.Members[0].Stop(os.Kill)
	expect(healthpb.HealthCheckResponse_NOT_SERVING)
	require.NoError(t, cluster.Members[0].Start())
	expect(healthpb.HealthCheckResponse_SERVING)
}
