// Package embedded runs a one-member etcd in this process, with no listener.
package embedded

import (
	"context"

	"github.com/gravitational/trace"
	"github.com/sirupsen/logrus"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
)

// history is how long etcd keeps old revisions. A backup must finish within it.
const history = "10m"

// Config says where and how to run etcd.
type Config struct {
	Dir string
	// QuotaBytes is etcd's default of 2 GiB if zero.
	QuotaBytes int64
	// NoFsync gives up durability across a power cut, for tests.
	NoFsync bool
	Log     logrus.FieldLogger
}

// Etcd is a running member.
type Etcd struct {
	// Client calls it in process.
	Client *clientv3.Client

	member *embed.Etcd
	cfg    Config
}

// Start returns once etcd serves. The caller must make sure that no other process uses the directory.
func Start(ctx context.Context, cfg Config) (*Etcd, error) {
	options := embed.NewConfig()
	options.Name, options.Dir = "plugsafe", cfg.Dir
	options.InitialCluster = options.InitialClusterFromName(options.Name)
	options.ListenClientUrls, options.ListenPeerUrls, options.AdvertiseClientUrls = nil, nil, nil
	options.QuotaBackendBytes, options.UnsafeNoFsync = cfg.QuotaBytes, cfg.NoFsync
	options.AutoCompactionMode, options.AutoCompactionRetention = embed.CompactorModePeriodic, history
	// Alone, it has nobody to wait for in an election and no follower to keep a log for.
	options.TickMs, options.ElectionMs = 25, 125
	options.SnapshotCount, options.SnapshotCatchUpEntries = 2000, 100
	options.MaxSnapFiles, options.MaxWalFiles = 2, 2
	options.ZapLoggerBuilder = embed.NewZapLoggerBuilder(errorsTo(cfg.Log))

	member, err := embed.StartEtcd(options)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	e := &Etcd{Client: v3client.New(member.Server), member: member, cfg: cfg}
	e.Client.Maintenance = maintenance{Maintenance: e.Client.Maintenance, member: member}
	select {
	case <-member.Server.ReadyNotify():
		if err = e.revokeLeases(ctx); err == nil {
			err = e.Maintain(ctx)
		}
	case <-member.Server.StopNotify():
		err = trace.Errorf("the embedded etcd stopped while starting")
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		e.Close()
		return nil, trace.Wrap(err)
	}
	return e, nil
}

// revokeLeases spares a server that was killed the wait for its own old lease.
func (e *Etcd) revokeLeases(ctx context.Context) error {
	// The read makes sure that the whole log has been replayed.
	if _, err := e.Client.Get(ctx, "\x00"); err != nil {
		return trace.Wrap(err)
	}
	leases, err := e.Client.Leases(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	for _, lease := range leases.Leases {
		if _, err := e.Client.Revoke(ctx, lease.ID); err != nil {
			return trace.Wrap(err)
		}
	}
	return nil
}

// Stopped is closed when etcd has stopped, for whatever reason.
func (e *Etcd) Stopped() <-chan struct{} { return e.member.Server.StopNotify() }

// Close stops etcd.
func (e *Etcd) Close() {
	_ = e.Client.Close() // An in-process client always reports its own cancellation.
	e.member.Close()
}
