package wire

import (
	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
)

func CredentialsToProto(v types.PluginStaticCredentials) *pb.PluginStaticCredentials {
	value := v.Spec.Credentials
	out := &pb.PluginStaticCredentials{Metadata: metadataToProto(v.Metadata), ApiToken: value.APIToken.Reveal()}
	if basic := value.BasicAuth; basic != nil {
		out.BasicAuth = &pb.BasicAuth{Username: basic.Username, Password: basic.Password.Reveal()}
	}
	if oauth := value.OAuthClientSecret; oauth != nil {
		out.OauthClientSecret = &pb.OAuthClientSecret{
			ClientId:     oauth.ClientID,
			ClientSecret: oauth.ClientSecret.Reveal(),
		}
	}
	return out
}

func CredentialsFromProto(v *pb.PluginStaticCredentials) types.PluginStaticCredentials {
	value := types.Credential{APIToken: types.NewSecret(v.GetApiToken())}
	if basic := v.GetBasicAuth(); basic != nil {
		value.BasicAuth = &types.BasicAuth{
			Username: basic.GetUsername(),
			Password: types.NewSecret(basic.GetPassword()),
		}
	}
	if oauth := v.GetOauthClientSecret(); oauth != nil {
		value.OAuthClientSecret = &types.OAuthClientSecret{
			ClientID:     oauth.GetClientId(),
			ClientSecret: types.NewSecret(oauth.GetClientSecret()),
		}
	}
	return types.PluginStaticCredentials{
		Metadata: metadataFromProto(v.GetMetadata()),
		Spec:     types.PluginStaticCredentialsSpec{Credentials: value},
	}
}

func CredentialInfoToProto(v types.CredentialInfo) *pb.CredentialInfo {
	return &pb.CredentialInfo{
		Metadata:    metadataToProto(v.Metadata),
		Plugin:      v.Plugin,
		Kind:        string(v.Kind),
		Sequence:    v.Sequence,
		Created:     timeToProto(v.Created),
		CreatedBy:   v.CreatedBy,
		RetireAfter: durationToProto(v.RetireAfter),
		Damaged:     v.Damaged,
		TwinOf:      v.TwinOf,
	}
}

func CredentialInfoFromProto(v *pb.CredentialInfo) types.CredentialInfo {
	return types.CredentialInfo{
		Metadata:    metadataFromProto(v.GetMetadata()),
		Plugin:      v.GetPlugin(),
		Kind:        types.CredentialKind(v.GetKind()),
		Sequence:    v.GetSequence(),
		Created:     timeFromProto(v.GetCreated()),
		CreatedBy:   v.GetCreatedBy(),
		RetireAfter: v.GetRetireAfter().AsDuration(),
		Damaged:     v.GetDamaged(),
		TwinOf:      v.GetTwinOf(),
	}
}
