package wire

import (
	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
)

func CAStatusToProto(v types.CAStatus) *pb.GetCAStatusResponse {
	status := &pb.GetCAStatusResponse{Current: authorityToProto(v.Current), Holders: Map(v.Holders, holderToProto)}
	if v.Old != nil {
		status.Old = authorityToProto(*v.Old)
	}
	return status
}

func CAStatusFromProto(v *pb.GetCAStatusResponse) types.CAStatus {
	status := types.CAStatus{Current: authorityFromProto(v.GetCurrent()), Holders: Map(v.GetHolders(), holderFromProto)}
	if v.GetOld() != nil {
		status.Old = new(authorityFromProto(v.GetOld()))
	}
	return status
}

func authorityToProto(v types.Authority) *pb.Authority {
	return &pb.Authority{Id: v.ID, Created: timeToProto(v.Created)}
}

func authorityFromProto(v *pb.Authority) types.Authority {
	return types.Authority{ID: v.GetId(), Created: timeFromProto(v.GetCreated())}
}

func holderToProto(v types.OldCAHolder) *pb.OldCAHolder {
	return &pb.OldCAHolder{
		Name:     v.Name,
		Role:     string(v.Role),
		Reason:   string(v.Reason),
		Expires:  timeToProto(v.Expires),
		LastCall: timeToProto(v.LastCall),
	}
}

func holderFromProto(v *pb.OldCAHolder) types.OldCAHolder {
	return types.OldCAHolder{
		Name:     v.GetName(),
		Role:     types.Role(v.GetRole()),
		Reason:   types.OldCAReason(v.GetReason()),
		Expires:  timeFromProto(v.GetExpires()),
		LastCall: timeFromProto(v.GetLastCall()),
	}
}
