package etcdtest

import (
	"os"
	"strconv"
	"testing"

	"github.com/sirupsen/logrus"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/internal/store/embedded"
)

// Client returns a client of a new, empty etcd that stops with the test. It is
// the embedded one, unless PLUGSAFE_TEST_ETCD names a binary to run instead.
func Client(t testing.TB) *clientv3.Client { return ClientWithQuota(t, 0) }

// ClientWithQuota is [Client] with a quota in bytes.
func ClientWithQuota(t testing.TB, quota int64) *clientv3.Client {
	t.Helper()
	if binary := os.Getenv("PLUGSAFE_TEST_ETCD"); binary != "" {
		cluster, err := StartCluster(t.Context(), binary, t.TempDir(), 1,
			"--heartbeat-interval=20", "--election-timeout=100", "--quota-backend-bytes="+strconv.FormatInt(quota, 10))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(cluster.Close)
		return cluster.Client
	}
	log := logrus.New()
	log.SetOutput(t.Output())
	etcd, err := embedded.Start(t.Context(), embedded.Config{
		Dir:        t.TempDir(),
		QuotaBytes: quota,
		NoFsync:    true,
		Log:        log,
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(etcd.Close)
	return etcd.Client
}
