package embedded

import (
	"context"
	"time"

	"github.com/gravitational/trace"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
)

// maintenance replaces the in-process client's Defragment, which panics in etcd
// 3.7 for want of a gRPC health service to notify.
type maintenance struct {
	clientv3.Maintenance
	member *embed.Etcd
}

func (m maintenance) Defragment(context.Context, string) (*clientv3.DefragmentResponse, error) {
	return &clientv3.DefragmentResponse{}, m.member.Server.Defragment()
}

// Maintain defragments if that is worth it, and lifts the quota alarm if there
// is room again, after that or because the quota was raised.
func (e *Etcd) Maintain(ctx context.Context) error {
	if err := e.CheckDisk(); err != nil {
		e.cfg.Log.Warnf("Writes are refused: %v.", err)
		return nil
	}
	if err := e.defragment(ctx); err != nil {
		return trace.Wrap(err)
	}
	status, err := e.Client.Status(ctx, "")
	if err != nil || len(status.Errors) == 0 || status.DbSize > status.DbSizeQuota/10*9 {
		return trace.Wrap(err)
	}
	_, err = e.Client.AlarmDisarm(ctx, &clientv3.AlarmMember{
		MemberID: status.Header.MemberId,
		Alarm:    etcdserverpb.AlarmType_NOSPACE,
	})
	return trace.Wrap(err)
}

// defragment shrinks the database file if a third of it is free space that
// matters: 64 MiB, or a tenth of the quota. Calls wait while it does.
func (e *Etcd) defragment(ctx context.Context) error {
	status, err := e.Client.Status(ctx, "")
	if err != nil {
		return trace.Wrap(err)
	}
	free := status.DbSize - status.DbSizeInUse
	if free < status.DbSize/3 || free < min(64<<20, status.DbSizeQuota/10) {
		return nil
	}
	started := time.Now()
	if _, err := e.Client.Defragment(ctx, ""); err != nil {
		return trace.Wrap(err)
	}
	took := time.Since(started).Round(time.Millisecond)
	e.cfg.Log.Infof("Defragmented the store in %v, which freed %d MiB.", took, free>>20)
	return nil
}
