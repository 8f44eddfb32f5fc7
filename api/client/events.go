package client

import (
	"context"
	"errors"
	"io"

	"github.com/gravitational/trace"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

// SearchEvents returns a page of audit events, newest first, and the next page's token.
func (c *Client) SearchEvents(ctx context.Context, query types.EventQuery) ([]types.Event, string, error) {
	reply, err := c.rpc.SearchEvents(ctx, wire.EventQueryToProto(query))
	return wire.Map(reply.GetEvents(), wire.EventFromProto), reply.GetNextPageToken(), trace.Wrap(err)
}

// FollowEvents calls handle for every event whose sequence number is above
// after, in order, until ctx ends or handle fails. It resumes after a lost
// connection, and gives up when no server answers for [Config.RetryTimeout].
func (c *Client) FollowEvents(ctx context.Context, after int64, handle func(types.Event) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	for ctx.Err() == nil {
		serial := c.pool.serial()
		stream, err := c.rpc.FollowEvents(ctx, &pb.FollowEventsRequest{After: after})
		if err != nil {
			return trace.Wrap(err)
		}
		var handleErr error
		err = drain(ctx, stream, func(reply *pb.FollowEventsResponse) error {
			after = reply.GetEvent().GetSequence()
			handleErr = handle(wire.EventFromProto(reply.GetEvent()))
			return handleErr
		})
		// The certificate that it began with may have ended, and its file been renewed.
		canResume := trace.IsConnectionProblem(err) || (trace.IsAccessDenied(err) && c.pool.serial() != serial)
		if handleErr != nil || !canResume {
			return trace.Wrap(err)
		}
		// A read finds a server that can reach its store, or fails in time.
		if _, _, err := c.SearchEvents(ctx, types.EventQuery{Page: types.Page{Size: 1}}); err != nil {
			return trace.Wrap(err)
		}
		pause(ctx)
	}
	return trace.Wrap(ctx.Err())
}

// VerifyEvents checks the audit log against its digests. head is empty or the
// [types.AuditReport.Head] of an earlier run.
func (c *Client) VerifyEvents(ctx context.Context, head string) (types.AuditReport, error) {
	reply, err := c.rpc.VerifyEvents(ctx, &pb.VerifyEventsRequest{Head: head})
	return wire.AuditReportFromProto(reply), trace.Wrap(err)
}

// drain handles a stream's messages to its end. The caller cancels the stream.
func drain[T any](ctx context.Context, stream grpc.ServerStreamingClient[T], handle func(*T) error) error {
	for {
		message, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if status.Code(err) == codes.Canceled && ctx.Err() == nil {
			return trace.ConnectionProblem(nil, "the connection to the auth server was closed")
		}
		if err != nil {
			return wire.ErrorFromGRPC(err)
		}
		if err := handle(message); err != nil {
			return trace.Wrap(err)
		}
	}
}
