package wire

import (
	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
)

func IdentityToProto(v types.Identity) *pb.Identity {
	return &pb.Identity{
		Name:    v.Name,
		Role:    string(v.Role),
		Serial:  v.Serial,
		Issued:  timeToProto(v.Issued),
		Expires: timeToProto(v.Expires),
		Revoked: v.Revoked,
		Scope:   scopeToProto(v.Scope),
	}
}

func IdentityFromProto(v *pb.Identity) types.Identity {
	return types.Identity{
		Name:    v.GetName(),
		Role:    types.Role(v.GetRole()),
		Serial:  v.GetSerial(),
		Issued:  timeFromProto(v.GetIssued()),
		Expires: timeFromProto(v.GetExpires()),
		Revoked: v.GetRevoked(),
		Scope:   scopeFromProto(v.GetScope()),
	}
}

func IdentityRequestToProto(v types.IdentityRequest) *pb.IssueIdentityRequest {
	return &pb.IssueIdentityRequest{
		Name:      v.Name,
		Role:      string(v.Role),
		Ttl:       durationToProto(v.TTL),
		PublicKey: v.PublicKey,
		Scope:     scopeToProto(v.Scope),
	}
}

func IdentityRequestFromProto(v *pb.IssueIdentityRequest) types.IdentityRequest {
	return types.IdentityRequest{
		Name:      v.GetName(),
		Role:      types.Role(v.GetRole()),
		TTL:       v.GetTtl().AsDuration(),
		PublicKey: v.GetPublicKey(),
		Scope:     scopeFromProto(v.GetScope()),
	}
}

func CallerToProto(v types.CallerInfo) *pb.GetCallerResponse {
	return &pb.GetCallerResponse{
		Name:   v.Name,
		Role:   string(v.Role),
		Scope:  scopeToProto(v.Scope),
		Method: string(v.Method),
	}
}

func CallerFromProto(v *pb.GetCallerResponse) types.CallerInfo {
	return types.CallerInfo{
		Name:   v.GetName(),
		Role:   types.Role(v.GetRole()),
		Scope:  scopeFromProto(v.GetScope()),
		Method: types.SignInMethod(v.GetMethod()),
	}
}

func scopeToProto(v *types.Scope) *pb.Scope {
	if v == nil {
		return nil
	}
	return &pb.Scope{Labels: v.Labels}
}

func scopeFromProto(v *pb.Scope) *types.Scope {
	if v == nil {
		return nil
	}
	return &types.Scope{Labels: v.GetLabels()}
}

func KeyStatusToProto(v types.KeyStatus) *pb.GetKeyStatusResponse {
	return &pb.GetKeyStatusResponse{
		Keys:            Map(v.Keys, dataKeyToProto),
		Rotating:        v.Rotating,
		PreviousRootKey: v.PreviousRootKey,
		RootKeyId:       v.RootKeyID,
	}
}

func KeyStatusFromProto(v *pb.GetKeyStatusResponse) types.KeyStatus {
	return types.KeyStatus{
		Keys:            Map(v.GetKeys(), dataKeyFromProto),
		Rotating:        v.GetRotating(),
		PreviousRootKey: v.GetPreviousRootKey(),
		RootKeyID:       v.GetRootKeyId(),
	}
}

func dataKeyToProto(v types.DataKey) *pb.DataKey {
	return &pb.DataKey{
		Id:      v.ID,
		Primary: v.Primary,
		Created: timeToProto(v.Created),
		Records: v.Records,
	}
}

func dataKeyFromProto(v *pb.DataKey) types.DataKey {
	return types.DataKey{
		ID:      v.GetId(),
		Primary: v.GetPrimary(),
		Created: timeFromProto(v.GetCreated()),
		Records: v.GetRecords(),
	}
}

func StoreStatusToProto(v types.StoreStatus) *pb.StoreStatus {
	return &pb.StoreStatus{
		SizeBytes:        v.SizeBytes,
		InUseBytes:       v.InUseBytes,
		QuotaBytes:       v.QuotaBytes,
		AuditBytes:       v.AuditBytes,
		Full:             v.Full,
		InventoryItems:   v.InventoryItems,
		LargestInventory: inventorySizeToProto(v.LargestInventory),
		ForeignKeys:      v.ForeignKeys,
	}
}

func StoreStatusFromProto(v *pb.StoreStatus) types.StoreStatus {
	return types.StoreStatus{
		SizeBytes:        v.GetSizeBytes(),
		InUseBytes:       v.GetInUseBytes(),
		QuotaBytes:       v.GetQuotaBytes(),
		AuditBytes:       v.GetAuditBytes(),
		Full:             v.GetFull(),
		InventoryItems:   v.GetInventoryItems(),
		LargestInventory: inventorySizeFromProto(v.GetLargestInventory()),
		ForeignKeys:      v.GetForeignKeys(),
	}
}

func inventorySizeToProto(v types.InventorySize) *pb.InventorySize {
	return &pb.InventorySize{Plugin: v.Plugin, Items: v.Items}
}

func inventorySizeFromProto(v *pb.InventorySize) types.InventorySize {
	return types.InventorySize{Plugin: v.GetPlugin(), Items: v.GetItems()}
}
