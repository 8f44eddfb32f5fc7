package auth

import (
	"context"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

func (service) CreateUser(ctx context.Context, req *pb.CreateUserRequest) (*pb.CreateUserResponse, error) {
	invitation, err := api(ctx).CreateUser(ctx, req.GetName(), types.UserRole(req.GetRole()))
	return &pb.CreateUserResponse{Invitation: wire.GrantToProto(invitation)}, err
}

func (service) ResetUser(ctx context.Context, req *pb.ResetUserRequest) (*pb.ResetUserResponse, error) {
	invitation, err := api(ctx).ResetUser(ctx, req.GetName())
	return &pb.ResetUserResponse{Invitation: wire.GrantToProto(invitation)}, err
}

func (service) ListUsers(ctx context.Context, req *pb.ListUsersRequest) (*pb.ListUsersResponse, error) {
	users, next, err := api(ctx).ListUsers(ctx, wire.PageFromProto(req.GetPage()))
	return &pb.ListUsersResponse{Users: wire.Map(users, wire.UserToProto), NextPageToken: next}, err
}

func (service) DeleteUser(ctx context.Context, req *pb.DeleteUserRequest) (*pb.DeleteUserResponse, error) {
	return &pb.DeleteUserResponse{}, api(ctx).DeleteUser(ctx, req.GetName())
}

func (service) GetInvitation(ctx context.Context, req *pb.GetInvitationRequest) (*pb.GetInvitationResponse, error) {
	user, err := api(ctx).GetInvitation(ctx, types.NewSecret(req.GetToken()))
	return &pb.GetInvitationResponse{User: wire.UserToProto(user)}, err
}

func (service) AcceptInvitation(
	ctx context.Context, req *pb.AcceptInvitationRequest,
) (*pb.AcceptInvitationResponse, error) {
	session, err := api(ctx).AcceptInvitation(ctx, types.NewSecret(req.GetToken()),
		types.SignInRequest{Name: req.GetName(), Password: types.NewSecret(req.GetPassword())})
	return &pb.AcceptInvitationResponse{Session: wire.GrantToProto(session)}, err
}

func (service) SignIn(ctx context.Context, req *pb.SignInRequest) (*pb.SignInResponse, error) {
	session, err := api(ctx).SignIn(ctx, types.SignInRequest{
		Name:     req.GetName(),
		Password: types.NewSecret(req.GetPassword()),
	})
	return &pb.SignInResponse{Session: wire.GrantToProto(session)}, err
}

func (service) GetSession(ctx context.Context, req *pb.GetSessionRequest) (*pb.GetSessionResponse, error) {
	user, err := api(ctx).GetSession(ctx, types.NewSecret(req.GetToken()))
	return &pb.GetSessionResponse{User: wire.UserToProto(user)}, err
}

func (service) SignOut(ctx context.Context, req *pb.SignOutRequest) (*pb.SignOutResponse, error) {
	return &pb.SignOutResponse{}, api(ctx).SignOut(ctx, types.NewSecret(req.GetToken()))
}

func (service) RecordDenial(ctx context.Context, req *pb.RecordDenialRequest) (*pb.RecordDenialResponse, error) {
	denial := types.Denial{Action: req.GetAction(), Plugin: req.GetPlugin()}
	return &pb.RecordDenialResponse{}, api(ctx).RecordDenial(ctx, denial)
}
