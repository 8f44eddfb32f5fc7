package wire

import (
	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
)

func EventToProto(v types.Event) *pb.Event {
	return &pb.Event{
		Sequence:   v.Sequence,
		Event:      v.Type,
		Code:       v.Code,
		Uid:        v.UID,
		Time:       timeToProto(v.Time),
		User:       v.User,
		Identity:   v.Identity,
		RemoteAddr: v.RemoteAddr,
		Name:       v.Name,
		Plugin:     v.Plugin,
		PluginType: v.PluginType,
		Success:    v.Success,
		Message:    v.Message,
		Details:    v.Details,
	}
}

func EventFromProto(v *pb.Event) types.Event {
	return types.Event{
		Sequence:   v.GetSequence(),
		Type:       v.GetEvent(),
		Code:       v.GetCode(),
		UID:        v.GetUid(),
		Time:       timeFromProto(v.GetTime()),
		User:       v.GetUser(),
		Identity:   v.GetIdentity(),
		RemoteAddr: v.GetRemoteAddr(),
		Name:       v.GetName(),
		Plugin:     v.GetPlugin(),
		PluginType: v.GetPluginType(),
		Success:    v.GetSuccess(),
		Message:    v.GetMessage(),
		Details:    v.GetDetails(),
	}
}

func EventQueryToProto(v types.EventQuery) *pb.SearchEventsRequest {
	return &pb.SearchEventsRequest{
		Page:        PageToProto(v.Page),
		Plugin:      v.Plugin,
		Event:       v.Type,
		User:        v.User,
		Since:       timeToProto(v.Since),
		Until:       timeToProto(v.Until),
		Partial:     v.Partial,
		HideRoutine: v.HideRoutine,
	}
}

func EventQueryFromProto(v *pb.SearchEventsRequest) types.EventQuery {
	return types.EventQuery{
		Page:        PageFromProto(v.GetPage()),
		Plugin:      v.GetPlugin(),
		Type:        v.GetEvent(),
		User:        v.GetUser(),
		Since:       timeFromProto(v.GetSince()),
		Until:       timeFromProto(v.GetUntil()),
		Partial:     v.GetPartial(),
		HideRoutine: v.GetHideRoutine(),
	}
}

func AuditReportToProto(v types.AuditReport) *pb.VerifyEventsResponse {
	return &pb.VerifyEventsResponse{
		First:    v.First,
		Last:     v.Last,
		Unsealed: v.Unsealed,
		Head:     v.Head,
		Problems: v.Problems,
	}
}

func AuditReportFromProto(v *pb.VerifyEventsResponse) types.AuditReport {
	return types.AuditReport{
		First:    v.GetFirst(),
		Last:     v.GetLast(),
		Unsealed: v.GetUnsealed(),
		Head:     v.GetHead(),
		Problems: v.GetProblems(),
	}
}
