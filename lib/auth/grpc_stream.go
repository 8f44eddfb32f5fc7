package auth

import (
	"context"
	"time"

	"github.com/gravitational/trace"
	"google.golang.org/grpc"
)

// streamRecheck is how often, in real time, a silent stream's identity is checked again.
const streamRecheck = time.Second

// wrapStream ends a stream when the server stops or its identity is revoked.
func (s *Server) wrapStream(desc grpc.StreamDesc) grpc.StreamHandler {
	return func(srv any, stream grpc.ServerStream) error {
		return s.serve(stream.Context(), desc.StreamName, func(call context.Context) error {
			ctx, end := context.WithCancelCause(call)
			defer end(nil)
			guarded := &guardedStream{ServerStream: stream, ctx: ctx, server: s}
			go guarded.watch(end)
			err := desc.Handler(srv, guarded)
			if err != nil && ctx.Err() != nil {
				return trace.Wrap(context.Cause(ctx))
			}
			return trace.Wrap(err)
		})
	}
}

type guardedStream struct {
	grpc.ServerStream
	ctx    context.Context
	server *Server
}

func (g *guardedStream) Context() context.Context { return g.ctx }

func (g *guardedStream) SendMsg(message any) error {
	if err := g.recheck(); err != nil {
		return trace.Wrap(err)
	}
	return g.ServerStream.SendMsg(message)
}

// recheck leaves a host's callers to the host, whose check may be costly.
func (g *guardedStream) recheck() error {
	if g.server.cfg.Authenticator != nil {
		return nil
	}
	_, _, err := g.server.authenticateCertificate(g.ctx)
	return trace.Wrap(err)
}

func (g *guardedStream) watch(end context.CancelCauseFunc) {
	ticker := time.NewTicker(streamRecheck)
	defer ticker.Stop()
	for {
		select {
		case <-g.ctx.Done():
			return
		case <-g.server.stopping.Done():
			end(errShuttingDown)
		case <-ticker.C:
			if err := g.recheck(); trace.IsAccessDenied(err) {
				end(err)
			}
		}
	}
}
