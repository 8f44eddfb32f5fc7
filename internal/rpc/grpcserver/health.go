package grpcserver

import (
	"context"
	"time"

	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
)

// These are in real time.
const (
	readyTimeout  = 3 * time.Second
	watchInterval = time.Second
)

// Ready returns the reason why a server cannot take writes now, or nil.
type Ready func(context.Context) error

// Ask is r within a time limit.
func (r Ready) Ask(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, readyTimeout)
	defer cancel()
	return r(ctx)
}

// healthService is gRPC's own, which it brings up to date whenever someone asks.
type healthService struct {
	*health.Server
	ready Ready
}

func (h healthService) refresh(ctx context.Context) {
	status := healthpb.HealthCheckResponse_SERVING
	if h.ready.Ask(ctx) != nil {
		status = healthpb.HealthCheckResponse_NOT_SERVING
	}
	if ctx.Err() == nil {
		h.SetServingStatus("", status)
	}
}

func (h healthService) Check(
	ctx context.Context, req *healthpb.HealthCheckRequest,
) (*healthpb.HealthCheckResponse, error) {
	h.refresh(ctx)
	return h.Server.Check(ctx, req)
}

func (h healthService) List(
	ctx context.Context, req *healthpb.HealthListRequest,
) (*healthpb.HealthListResponse, error) {
	h.refresh(ctx)
	return h.Server.List(ctx, req)
}

func (h healthService) Watch(req *healthpb.HealthCheckRequest, stream healthpb.Health_WatchServer) error {
	ctx := stream.Context()
	h.refresh(ctx)
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(watchInterval):
				h.refresh(ctx)
			}
		}
	}()
	return h.Server.Watch(req, stream)
}
