package etcdtest

import (
	"context"
	"os"
	"slices"

	"github.com/gravitational/trace"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/etcdutl/v3/snapshot"
	"go.uber.org/zap"
)

// SaveSnapshot writes one of etcd's own snapshots to path.
func (c *Cluster) SaveSnapshot(ctx context.Context, path string) error {
	cfg := clientv3.Config{Endpoints: c.Endpoints[:1], Logger: zap.NewNop()}
	_, err := snapshot.NewV3(zap.NewNop()).Save(ctx, cfg, path)
	return trace.Wrap(err)
}

// RestoreSnapshot kills the members, does to each what "etcdutl snapshot restore"
// does, and starts them again. bump is that command's --bump-revision.
func (c *Cluster) RestoreSnapshot(ctx context.Context, path string, bump uint64) error {
	for _, member := range c.Members {
		_ = member.Stop(os.Kill)
	}
	for _, member := range c.Members {
		flag := func(name string) string { return member.Args[slices.Index(member.Args, name)+1] }
		if err := os.RemoveAll(flag("--data-dir")); err != nil {
			return trace.Wrap(err)
		}
		err := snapshot.NewV3(zap.NewNop()).Restore(snapshot.RestoreConfig{
			SnapshotPath:        path,
			Name:                flag("--name"),
			OutputDataDir:       flag("--data-dir"),
			PeerURLs:            []string{flag("--initial-advertise-peer-urls")},
			InitialCluster:      flag("--initial-cluster"),
			InitialClusterToken: "etcd-cluster",
			RevisionBump:        bump,
			MarkCompacted:       bump > 0,
		})
		if err != nil {
			return trace.Wrap(err)
		}
		if err := member.Start(); err != nil {
			return trace.Wrap(err)
		}
	}
	return trace.Wrap(c.AwaitHealthy(ctx))
}
