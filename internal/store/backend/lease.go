package backend

import (
	"context"
	"errors"

	"github.com/gravitational/trace"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// renewer renews one lease, on one stream for as long as that works. A client with
// a user logs in to etcd for each new stream.
type renewer struct {
	client *clientv3.Client
	lease  clientv3.LeaseID

	stream    etcdserverpb.Lease_LeaseKeepAliveClient
	endStream context.CancelFunc
}

// renew reports whether the lease still exists. An error leaves that open.
func (r *renewer) renew(ctx context.Context) (exists bool, err error) {
	inProcess := r.client.ActiveConnection() == nil
	if inProcess {
		_, err := r.client.KeepAliveOnce(ctx, r.lease)
		if errors.Is(err, rpctypes.ErrLeaseNotFound) {
			return false, nil
		}
		return err == nil, trace.Wrap(err)
	}

	reply, err := r.exchange(ctx)
	if err != nil {
		r.close()
	}
	return reply.GetTTL() > 0, trace.Wrap(err)
}

// exchange ends the stream if ctx ends first, so that the next can go to another member.
func (r *renewer) exchange(ctx context.Context) (_ *etcdserverpb.LeaseKeepAliveResponse, err error) {
	var lasting context.Context
	if r.stream == nil {
		lasting, r.endStream = context.WithCancel(clientv3.WithRequireLeader(context.WithoutCancel(ctx)))
	}
	defer context.AfterFunc(ctx, r.endStream)()

	if r.stream == nil {
		r.stream, err = etcdserverpb.NewLeaseClient(r.client.ActiveConnection()).LeaseKeepAlive(lasting)
		if err != nil {
			return nil, trace.Wrap(err)
		}
	}
	if err := r.stream.Send(&etcdserverpb.LeaseKeepAliveRequest{ID: int64(r.lease)}); err != nil {
		return nil, trace.Wrap(err)
	}
	reply, err := r.stream.Recv()
	return reply, trace.Wrap(err)
}

func (r *renewer) close() {
	if r.endStream != nil {
		r.endStream()
	}
	r.stream = nil
}
