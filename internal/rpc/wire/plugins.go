package wire

import (
	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
)

func PluginToProto(v types.Plugin) *pb.Plugin {
	out := &pb.Plugin{
		Metadata:               metadataToProto(v.Metadata),
		Type:                   v.Spec.Type,
		Settings:               v.Spec.Settings,
		Rotation:               policyToProto(v.Spec.Rotation),
		OauthAuthorizationCode: v.Credentials.OAuth,
	}
	if v.Credentials.Ref != nil {
		out.CredentialsRef = &pb.PluginStaticCredentialsRef{Labels: v.Selector()}
	}
	if v.Status.Code != "" {
		out.Status = statusToProto(v.Status)
	}
	return out
}

func PluginFromProto(v *pb.Plugin) types.Plugin {
	out := types.Plugin{
		Metadata: metadataFromProto(v.GetMetadata()),
		Spec: types.PluginSpec{
			Type:     v.GetType(),
			Settings: v.GetSettings(),
			Rotation: policyFromProto(v.GetRotation()),
		},
		Credentials: types.PluginCredentials{OAuth: v.GetOauthAuthorizationCode()},
		Status:      statusFromProto(v.GetStatus()),
	}
	if ref := v.GetCredentialsRef(); ref != nil {
		out.Credentials.Ref = &types.PluginStaticCredentialsRef{Labels: ref.GetLabels()}
	}
	return out
}

func metadataToProto(v types.Metadata) *pb.Metadata {
	return &pb.Metadata{
		Name:        v.Name,
		Description: v.Description,
		Labels:      v.Labels,
		Expires:     timeToProto(v.Expires),
		Revision:    v.Revision,
	}
}

func metadataFromProto(v *pb.Metadata) types.Metadata {
	return types.Metadata{
		Name:        v.GetName(),
		Description: v.GetDescription(),
		Labels:      v.GetLabels(),
		Expires:     timeFromProto(v.GetExpires()),
		Revision:    v.GetRevision(),
	}
}

func statusToProto(v types.PluginStatus) *pb.PluginStatus {
	return &pb.PluginStatus{
		Code:              string(v.Code),
		Message:           v.Message,
		Since:             timeToProto(v.Since),
		Credential:        v.Credential,
		CredentialCreated: timeToProto(v.CredentialCreated),
		CredentialExpires: timeToProto(v.CredentialExpires),
		NewestCredential:  v.NewestCredential,
		Warning:           v.Warning,
		LastSync:          timeToProto(v.LastSync),
		Inventory:         v.Inventory,
		HeldDeletions:     Map(v.HeldDeletions, heldDeletionToProto),
		Backlog:           v.Backlog,
		GivenUp:           v.GivenUp,
		EventsLost:        timeToProto(v.EventsLost),
		Rotation:          rotationStatusToProto(v.Rotation),
		RetireAt:          timeToProto(v.RetireAt),
		Restart:           v.Restart,
	}
}

func statusFromProto(v *pb.PluginStatus) types.PluginStatus {
	return types.PluginStatus{
		Code:              types.StatusCode(v.GetCode()),
		Message:           v.GetMessage(),
		Since:             timeFromProto(v.GetSince()),
		Credential:        v.GetCredential(),
		CredentialCreated: timeFromProto(v.GetCredentialCreated()),
		CredentialExpires: timeFromProto(v.GetCredentialExpires()),
		NewestCredential:  v.GetNewestCredential(),
		Warning:           v.GetWarning(),
		LastSync:          timeFromProto(v.GetLastSync()),
		Inventory:         v.GetInventory(),
		HeldDeletions:     Map(v.GetHeldDeletions(), heldDeletionFromProto),
		Backlog:           v.GetBacklog(),
		GivenUp:           v.GetGivenUp(),
		EventsLost:        timeFromProto(v.GetEventsLost()),
		Rotation:          rotationStatusFromProto(v.GetRotation()),
		RetireAt:          timeFromProto(v.GetRetireAt()),
		Restart:           v.GetRestart(),
	}
}

func heldDeletionToProto(v types.HeldDeletion) *pb.HeldDeletion {
	return &pb.HeldDeletion{Id: v.ID, Kind: v.Kind, Count: v.Count, Of: v.Of, Until: timeToProto(v.Until)}
}

func heldDeletionFromProto(v *pb.HeldDeletion) types.HeldDeletion {
	return types.HeldDeletion{
		ID:    v.GetId(),
		Kind:  v.GetKind(),
		Count: v.GetCount(),
		Of:    v.GetOf(),
		Until: timeFromProto(v.GetUntil()),
	}
}

func PluginTypeToProto(v types.PluginType) *pb.PluginType {
	return &pb.PluginType{
		Name:           v.Name,
		Title:          v.Title,
		Summary:        v.Summary,
		SuggestedName:  v.SuggestedName,
		Settings:       Map(v.Settings, settingToProto),
		Credentials:    Map(v.Credentials, cast[string, types.CredentialKind]),
		CredentialHelp: v.CredentialHelp,
		Oauth:          v.OAuth,
		Rotations:      Map(v.Rotations, rotationMethodToProto),
	}
}

func PluginTypeFromProto(v *pb.PluginType) types.PluginType {
	return types.PluginType{
		Name:           v.GetName(),
		Title:          v.GetTitle(),
		Summary:        v.GetSummary(),
		SuggestedName:  v.GetSuggestedName(),
		Settings:       Map(v.GetSettings(), settingFromProto),
		Credentials:    Map(v.GetCredentials(), cast[types.CredentialKind, string]),
		CredentialHelp: v.GetCredentialHelp(),
		OAuth:          v.GetOauth(),
		Rotations:      Map(v.GetRotations(), rotationMethodFromProto),
	}
}

func settingToProto(v types.Setting) *pb.Setting {
	return &pb.Setting{
		Name:           v.Name,
		Title:          v.Title,
		Help:           v.Help,
		Kind:           string(v.Kind),
		Required:       v.Required,
		RequiredUnless: v.RequiredUnless,
		Default:        v.Default,
		Example:        v.Example,
		Pattern:        v.Pattern,
		Destination:    v.Destination,
	}
}

func settingFromProto(v *pb.Setting) types.Setting {
	return types.Setting{
		Name:           v.GetName(),
		Title:          v.GetTitle(),
		Help:           v.GetHelp(),
		Kind:           types.SettingKind(v.GetKind()),
		Required:       v.GetRequired(),
		RequiredUnless: v.GetRequiredUnless(),
		Default:        v.GetDefault(),
		Example:        v.GetExample(),
		Pattern:        v.GetPattern(),
		Destination:    v.GetDestination(),
	}
}

func InventoryItemToProto(v types.InventoryItem) *pb.InventoryItem {
	return &pb.InventoryItem{
		Kind:       v.Kind,
		Id:         v.ID,
		Name:       v.Name,
		Attributes: v.Attributes,
	}
}

func InventoryItemFromProto(v *pb.InventoryItem) types.InventoryItem {
	return types.InventoryItem{
		Kind:       v.GetKind(),
		ID:         v.GetId(),
		Name:       v.GetName(),
		Attributes: v.GetAttributes(),
	}
}
