package auth

import (
	"context"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

func (service) GetSignInOptions(
	ctx context.Context, _ *pb.GetSignInOptionsRequest,
) (*pb.GetSignInOptionsResponse, error) {
	options, err := api(ctx).GetSignInOptions(ctx)
	return wire.SignInOptionsToProto(options), err
}

func (service) BeginSSO(ctx context.Context, req *pb.BeginSSORequest) (*pb.BeginSSOResponse, error) {
	target, err := api(ctx).BeginSSO(ctx, wire.SSORequestFromProto(req))
	return &pb.BeginSSOResponse{Url: target}, err
}

func (service) CompleteSSO(ctx context.Context, req *pb.CompleteSSORequest) (*pb.CompleteSSOResponse, error) {
	session, err := api(ctx).CompleteSSO(ctx, wire.SSOCallbackFromProto(req))
	return &pb.CompleteSSOResponse{Session: wire.GrantToProto(session)}, err
}

func (service) BeginPasskeySignIn(
	ctx context.Context, req *pb.BeginPasskeySignInRequest,
) (*pb.BeginPasskeySignInResponse, error) {
	options, err := api(ctx).BeginPasskeySignIn(ctx, wire.PasskeyRequestFromProto(req.GetRequest()))
	return &pb.BeginPasskeySignInResponse{Options: options}, err
}

func (service) CompletePasskeySignIn(
	ctx context.Context, req *pb.CompletePasskeySignInRequest,
) (*pb.CompletePasskeySignInResponse, error) {
	session, err := api(ctx).CompletePasskeySignIn(ctx, wire.PasskeyAnswerFromProto(req.GetAnswer()))
	return &pb.CompletePasskeySignInResponse{Session: wire.GrantToProto(session)}, err
}

func (service) GetAccount(ctx context.Context, req *pb.GetAccountRequest) (*pb.GetAccountResponse, error) {
	account, err := api(ctx).GetAccount(ctx, types.NewSecret(req.GetSession()))
	return wire.AccountToProto(account), err
}

func (service) ChangePassword(ctx context.Context, req *pb.ChangePasswordRequest) (*pb.ChangePasswordResponse, error) {
	err := api(ctx).ChangePassword(ctx, types.PasswordChange{
		Session: types.NewSecret(req.GetSession()),
		Current: types.NewSecret(req.GetCurrentPassword()),
		New:     types.NewSecret(req.GetNewPassword()),
	})
	return &pb.ChangePasswordResponse{}, err
}

func (service) BeginAddPasskey(
	ctx context.Context, req *pb.BeginAddPasskeyRequest,
) (*pb.BeginAddPasskeyResponse, error) {
	options, err := api(ctx).BeginAddPasskey(ctx, wire.PasskeyRequestFromProto(req.GetRequest()))
	return &pb.BeginAddPasskeyResponse{Options: options}, err
}

func (service) CompleteAddPasskey(
	ctx context.Context, req *pb.CompleteAddPasskeyRequest,
) (*pb.CompleteAddPasskeyResponse, error) {
	err := api(ctx).CompleteAddPasskey(ctx, wire.PasskeyAnswerFromProto(req.GetAnswer()))
	return &pb.CompleteAddPasskeyResponse{}, err
}

func (service) DeletePasskey(ctx context.Context, req *pb.DeletePasskeyRequest) (*pb.DeletePasskeyResponse, error) {
	err := api(ctx).DeletePasskey(ctx, types.NewSecret(req.GetSession()), req.GetId())
	return &pb.DeletePasskeyResponse{}, err
}

func (service) EndSession(ctx context.Context, req *pb.EndSessionRequest) (*pb.EndSessionResponse, error) {
	err := api(ctx).EndSession(ctx, types.NewSecret(req.GetSession()), req.GetId())
	return &pb.EndSessionResponse{}, err
}

func (service) EndOtherSessions(
	ctx context.Context, req *pb.EndOtherSessionsRequest,
) (*pb.EndOtherSessionsResponse, error) {
	err := api(ctx).EndOtherSessions(ctx, types.NewSecret(req.GetSession()))
	return &pb.EndOtherSessionsResponse{}, err
}

func (service) ApproveLogin(ctx context.Context, req *pb.ApproveLoginRequest) (*pb.ApproveLoginResponse, error) {
	code, err := api(ctx).ApproveLogin(ctx, types.NewSecret(req.GetSession()), req.GetKeyDigest())
	return &pb.ApproveLoginResponse{Code: code.Reveal()}, err
}

func (service) CompleteLogin(ctx context.Context, req *pb.CompleteLoginRequest) (*pb.CompleteLoginResponse, error) {
	certificates, err := api(ctx).CompleteLogin(ctx, types.NewSecret(req.GetCode()), req.GetPublicKey())
	return &pb.CompleteLoginResponse{Certificates: certificates}, err
}

func (service) EndLogin(ctx context.Context, _ *pb.EndLoginRequest) (*pb.EndLoginResponse, error) {
	err := api(ctx).EndLogin(ctx)
	return &pb.EndLoginResponse{}, err
}

func (service) GetCaller(ctx context.Context, _ *pb.GetCallerRequest) (*pb.GetCallerResponse, error) {
	caller, err := api(ctx).GetCaller(ctx)
	return wire.CallerToProto(caller), err
}

func (service) SetUserRole(ctx context.Context, req *pb.SetUserRoleRequest) (*pb.SetUserRoleResponse, error) {
	user, err := api(ctx).SetUserRole(ctx, req.GetName(), types.UserRole(req.GetRole()))
	return &pb.SetUserRoleResponse{User: wire.UserToProto(user)}, err
}
