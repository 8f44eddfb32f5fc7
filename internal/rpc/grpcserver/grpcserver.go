// Package grpcserver serves an auth server over mutual TLS.
package grpcserver

import (
	"runtime"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
	"github.com/plugsafe/plugsafe/lib/auth"
)

// drainTimeout is how long calls under way get at shutdown.
const drainTimeout = 5 * time.Second

// New returns a server with the API, health checks and reflection.
func New(server *auth.Server, ready Ready) *grpc.Server {
	g := grpc.NewServer(
		grpc.Creds(credentials.NewTLS(server.TLSConfig())),
		// Above our own limit, so that most oversized requests get our error, which names it.
		grpc.MaxRecvMsgSize(2*types.MaxRequestBytes),
		grpc.StaticStreamWindowSize(wire.WindowBytes), grpc.StaticConnWindowSize(wire.WindowBytes),
		grpc.MaxHeaderListSize(16<<10),
		grpc.MaxConcurrentStreams(1024),
		grpc.ConnectionTimeout(10*time.Second),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{
			MinTime:             5 * time.Second,
			PermitWithoutStream: true,
		}),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute}),
		// Workers keep their stacks, which a call would otherwise grow anew each time.
		grpc.NumStreamWorkers(uint32(16*runtime.GOMAXPROCS(0))),
		grpc.WaitForHandlers(true),
	)
	server.RegisterGRPC(g)
	healthpb.RegisterHealthServer(g, healthService{Server: health.NewServer(), ready: ready})
	reflection.Register(g)
	return g
}

// Stop lets the calls under way finish, for a few seconds.
func Stop(g *grpc.Server) {
	force := time.AfterFunc(drainTimeout, g.Stop)
	defer force.Stop()
	g.GracefulStop()
}
