package cluster

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"

	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/authtest"
)

const tokenLifetime = 4 * time.Second

// withUser starts etcd with a user who has the default prefix alone, and returns how to log in.
func withUser(t *testing.T) clientv3.Config {
	cluster := startCluster(t, 1, "--bcrypt-cost=4", fmt.Sprint("--auth-token-ttl=", tokenLifetime.Seconds()))
	require.NoError(t, etcdtest.RequireUser(t.Context(), cluster.Client, "plugsafe", "password"))
	return clientv3.Config{Endpoints: cluster.Endpoints, Username: "plugsafe", Password: "password"}
}

func TestRecoveryWithoutEtcdsRootRoleDoesNothing(t *testing.T) {
	login := withUser(t)
	w := testkit.New(t, testkit.NoManager, through(t, login))
	_, err := w.Admin.RecoverStore(t.Context(), true)
	require.True(t, trace.IsAccessDenied(err), "%v", err)
	require.ErrorContains(t, err, "nothing was done")
	_, err = w.Config.Etcd.Get(t.Context(), layout.DefaultPrefix, clientv3.WithRev(1))
	require.NoError(t, err, "the history is still there")
}

// calls counts what a client asks of etcd.
type calls struct{ logins, refusedWatches, renewals atomic.Int64 }

func (c *calls) unary(
	ctx context.Context, method string, request, reply any,
	conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption,
) error {
	if strings.HasSuffix(method, "/Authenticate") {
		c.logins.Add(1)
	}
	return invoke(ctx, method, request, reply, conn, opts...)
}

func (c *calls) stream(
	ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn,
	method string, open grpc.Streamer, opts ...grpc.CallOption,
) (grpc.ClientStream, error) {
	stream, err := open(ctx, desc, conn, method, opts...)
	return countedStream{ClientStream: stream, calls: c}, err
}

type countedStream struct {
	grpc.ClientStream
	calls *calls
}

func (s countedStream) RecvMsg(message any) error {
	err := s.ClientStream.RecvMsg(message)
	switch reply := message.(type) {
	case *etcdserverpb.LeaseKeepAliveResponse:
		s.calls.renewals.Add(1)
	case *etcdserverpb.WatchResponse:
		if reply.Created && reply.Canceled {
			s.calls.refusedWatches.Add(1)
		}
	}
	return err
}

func TestIdleServersLogInOnceAndTheirWatchesOutliveAToken(t *testing.T) {
	login := withUser(t)
	var counted calls
	login.DialOptions = []grpc.DialOption{
		grpc.WithChainUnaryInterceptor(counted.unary),
		grpc.WithChainStreamInterceptor(counted.stream),
	}
	w := testkit.New(t, through(t, login))
	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	standby := w.Config
	through(t, login)(&standby)
	authtest.New(t, standby)
	idleFor := func(renewals int64) {
		until := counted.renewals.Load() + renewals
		w.Eventually(0, func() bool { return counted.renewals.Load() >= until })
	}

	idleFor(2)
	before := counted.logins.Load()
	idleFor(8)
	// The standby's token is not in use, and may run out between two of its looks.
	require.Less(t, counted.logins.Load()-before, int64(5))

	w.Run(w.Notifier("hook", w.Webhook, "secret"))
	w.Announce("news")
	w.AwaitReceived(w.Webhook, "news")
	require.Zero(t, counted.refusedWatches.Load())
}
