package wire

import (
	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
)

func SignInOptionsToProto(v types.SignInOptions) *pb.GetSignInOptionsResponse {
	return &pb.GetSignInOptionsResponse{
		Passwords: v.Passwords,
		Provider:  v.Provider,
	}
}

func SignInOptionsFromProto(v *pb.GetSignInOptionsResponse) types.SignInOptions {
	return types.SignInOptions{
		Passwords: v.GetPasswords(),
		Provider:  v.GetProvider(),
	}
}

func SSORequestToProto(v types.SSORequest) *pb.BeginSSORequest {
	return &pb.BeginSSORequest{RedirectUrl: v.RedirectURL, Browser: v.Browser.Reveal()}
}

func SSORequestFromProto(v *pb.BeginSSORequest) types.SSORequest {
	return types.SSORequest{RedirectURL: v.GetRedirectUrl(), Browser: types.NewSecret(v.GetBrowser())}
}

func SSOCallbackToProto(v types.SSOCallback) *pb.CompleteSSORequest {
	return &pb.CompleteSSORequest{
		Request: SSORequestToProto(v.SSORequest),
		State:   v.State.Reveal(),
		Code:    v.Code.Reveal(),
		Error:   v.Error,
	}
}

func SSOCallbackFromProto(v *pb.CompleteSSORequest) types.SSOCallback {
	return types.SSOCallback{
		SSORequest: SSORequestFromProto(v.GetRequest()),
		State:      types.NewSecret(v.GetState()),
		Code:       types.NewSecret(v.GetCode()),
		Error:      v.GetError(),
	}
}

func PasskeyRequestToProto(v types.PasskeyRequest) *pb.PasskeyRequest {
	return &pb.PasskeyRequest{Origin: v.Origin, Browser: v.Browser.Reveal()}
}

func PasskeyRequestFromProto(v *pb.PasskeyRequest) types.PasskeyRequest {
	return types.PasskeyRequest{Origin: v.GetOrigin(), Browser: types.NewSecret(v.GetBrowser())}
}

func PasskeyAnswerToProto(v types.PasskeyAnswer) *pb.PasskeyAnswer {
	return &pb.PasskeyAnswer{
		Request:    PasskeyRequestToProto(v.PasskeyRequest),
		Credential: v.Credential,
		Name:       v.Name,
	}
}

func PasskeyAnswerFromProto(v *pb.PasskeyAnswer) types.PasskeyAnswer {
	return types.PasskeyAnswer{
		PasskeyRequest: PasskeyRequestFromProto(v.GetRequest()),
		Credential:     v.GetCredential(),
		Name:           v.GetName(),
	}
}
