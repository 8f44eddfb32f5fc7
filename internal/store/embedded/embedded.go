// Package embedded runs a one-member etcd in this process, with no listener.
package embedded

import (
	"context"
	"time"

	"github.com/gravitational/trace"
	"github.com/sirupsen/logrus"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
)

// history is how long etcd keeps old revisions. A backup must finish within it.
const history = "10m"

// replayPatience is far more than etcd takes to pass over the entries that it has applied.
const replayPatience = 5 * time.Second

// Config says where and how to run etcd.
type Config struct {
	Dir string
	// QuotaBytes is etcd's default of 2 GiB if zero.
	QuotaBytes int64
	// NoFsync gives up durability across a power cut, for tests.
	NoFsync bool
	Log     logrus.FieldLogger
	// Fatal is told why etcd cannot go on, and must end the process. Without it, etcd does.
	Fatal func(error)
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
	if err := checkDatabase(databaseIn(cfg.Dir)); err != nil {
		return nil, trace.Wrap(err)
	}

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
	options.ZapLoggerBuilder = embed.NewZapLoggerBuilder(newLogger(cfg))

	var member *embed.Etcd
	err := contain(func() (err error) {
		member, err = embed.StartEtcd(options)
		return err
	})
	if err != nil {
		return nil, explain(cfg.Dir, err.Error())
	}
	e := &Etcd{Client: v3client.New(member.Server), member: member, cfg: cfg}
	e.Client.Maintenance = maintenance{Maintenance: e.Client.Maintenance, member: member}
	e.Client.KV = sparingKV{KV: e.Client.KV, checkRoom: e.CheckDisk}
	if err := e.prepare(ctx); err != nil {
		e.Close()
		return nil, trace.Wrap(err)
	}
	return e, nil
}

func (e *Etcd) prepare(ctx context.Context) error {
	if err := e.awaitReady(ctx); err != nil {
		return trace.Wrap(err)
	}
	if err := e.revokeLeases(ctx); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(e.Maintain(ctx))
}

func (e *Etcd) awaitReady(ctx context.Context) error {
	for {
		select {
		case <-e.member.Server.ReadyNotify():
			return nil
		case <-e.Stopped():
			return trace.Errorf("the embedded etcd stopped while starting")
		case <-ctx.Done():
			return trace.Wrap(ctx.Err())
		case <-time.After(replayPatience):
			if logEndsEarly(e.member.Server) {
				return explain(e.cfg.Dir, "the log ends before the database does")
			}
		}
	}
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
