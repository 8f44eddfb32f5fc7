package auth

import (
	"context"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

func (service) SearchEvents(ctx context.Context, req *pb.SearchEventsRequest) (*pb.SearchEventsResponse, error) {
	found, next, err := api(ctx).SearchEvents(ctx, wire.EventQueryFromProto(req))
	return &pb.SearchEventsResponse{Events: wire.Map(found, wire.EventToProto), NextPageToken: next}, err
}

func (service) VerifyEvents(ctx context.Context, req *pb.VerifyEventsRequest) (*pb.VerifyEventsResponse, error) {
	report, err := api(ctx).VerifyEvents(ctx, req.GetHead())
	return wire.AuditReportToProto(report), err
}

func (service) FollowEvents(req *pb.FollowEventsRequest, stream pb.AuthService_FollowEventsServer) error {
	ctx := stream.Context()
	return api(ctx).FollowEvents(ctx, req.GetAfter(), func(event types.Event) error {
		return stream.Send(&pb.FollowEventsResponse{Event: wire.EventToProto(event)})
	})
}
