package wire

import (
	"reflect"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
)

func policyToProto(v *types.RotationPolicy) *pb.RotationPolicy {
	if v == nil {
		return nil
	}
	return &pb.RotationPolicy{
		Every:        durationToProto(v.Every),
		AtVendor:     v.AtVendor,
		Overlap:      durationToProto(v.Overlap),
		Window:       v.Window,
		RevokePasted: v.RevokePasted,
		AllowSwap:    v.AllowSwap,
	}
}

func policyFromProto(v *pb.RotationPolicy) *types.RotationPolicy {
	if v == nil {
		return nil
	}
	return &types.RotationPolicy{
		Every:        v.GetEvery().AsDuration(),
		AtVendor:     v.GetAtVendor(),
		Overlap:      v.GetOverlap().AsDuration(),
		Window:       v.GetWindow(),
		RevokePasted: v.GetRevokePasted(),
		AllowSwap:    v.GetAllowSwap(),
	}
}

func rotationStatusToProto(v types.RotationStatus) *pb.RotationStatus {
	if reflect.ValueOf(v).IsZero() {
		return nil
	}
	return &pb.RotationStatus{
		Step:        string(v.Step),
		Last:        timeToProto(v.Last),
		Next:        timeToProto(v.Next),
		RevokeAt:    timeToProto(v.RevokeAt),
		Overdue:     v.Overdue,
		Obstacle:    v.Obstacle,
		NeedsPerson: v.NeedsPerson,
		Request:     v.Request,
		Ours:        Map(v.Ours, vendorCredentialToProto),
		Others:      Map(v.Others, vendorCredentialToProto),
	}
}

func rotationStatusFromProto(v *pb.RotationStatus) types.RotationStatus {
	return types.RotationStatus{
		Step:        types.RotationStep(v.GetStep()),
		Last:        timeFromProto(v.GetLast()),
		Next:        timeFromProto(v.GetNext()),
		RevokeAt:    timeFromProto(v.GetRevokeAt()),
		Overdue:     v.GetOverdue(),
		Obstacle:    v.GetObstacle(),
		NeedsPerson: v.GetNeedsPerson(),
		Request:     v.GetRequest(),
		Ours:        Map(v.GetOurs(), vendorCredentialFromProto),
		Others:      Map(v.GetOthers(), vendorCredentialFromProto),
	}
}

func vendorCredentialToProto(v types.VendorCredential) *pb.VendorCredential {
	return &pb.VendorCredential{Id: v.ID, Name: v.Name, Expires: timeToProto(v.Expires), Credential: v.Credential}
}

func vendorCredentialFromProto(v *pb.VendorCredential) types.VendorCredential {
	return types.VendorCredential{
		ID:         v.GetId(),
		Name:       v.GetName(),
		Expires:    timeFromProto(v.GetExpires()),
		Credential: v.GetCredential(),
	}
}

func rotationMethodToProto(v types.RotationMethod) *pb.RotationMethod {
	return &pb.RotationMethod{Kind: string(v.Kind), Model: string(v.Model), Permission: v.Permission, Risk: v.Risk}
}

func rotationMethodFromProto(v *pb.RotationMethod) types.RotationMethod {
	return types.RotationMethod{
		Kind:       types.CredentialKind(v.GetKind()),
		Model:      types.RotationModel(v.GetModel()),
		Permission: v.GetPermission(),
		Risk:       v.GetRisk(),
	}
}

func RotationRequestToProto(v types.RotationRequest) *pb.SteerRotationRequest {
	return &pb.SteerRotationRequest{Plugin: v.Plugin, Action: string(v.Action), Overlap: durationToProto(v.Overlap)}
}

func RotationRequestFromProto(v *pb.SteerRotationRequest) types.RotationRequest {
	return types.RotationRequest{
		Plugin:  v.GetPlugin(),
		Action:  types.RotationAction(v.GetAction()),
		Overlap: v.GetOverlap().AsDuration(),
	}
}
