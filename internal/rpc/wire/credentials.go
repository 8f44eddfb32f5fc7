package wire

import (
	"slices"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
)

// firstKinds have messages of their own. All others go by their fields' names.
var firstKinds = []types.CredentialKind{
	types.CredentialAPIToken, types.CredentialBasicAuth, types.CredentialOAuthClientSecret,
}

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
	out.OtherKinds = otherKindsToProto(value)
	return out
}

func otherKindsToProto(credential types.Credential) map[string]*pb.CredentialFields {
	var kinds map[string]*pb.CredentialFields
	for _, kind := range types.CredentialKinds() {
		if slices.Contains(firstKinds, kind) || credential.Values(kind) == nil {
			continue
		}
		fields := &pb.CredentialFields{Values: map[string]string{}}
		for name, value := range credential.Values(kind) {
			fields.Values[name] = value.Reveal()
		}
		if kinds == nil {
			kinds = map[string]*pb.CredentialFields{}
		}
		kinds[string(kind)] = fields
	}
	return kinds
}

// otherKindFromProto is empty for several kinds or an unknown one, which validation then refuses.
func otherKindFromProto(kinds map[string]*pb.CredentialFields) types.Credential {
	for kind, fields := range kinds {
		if len(kinds) > 1 || slices.Contains(firstKinds, types.CredentialKind(kind)) {
			break
		}
		values := types.FieldValues{}
		for name, value := range fields.GetValues() {
			values[name] = types.NewSecret(value)
		}
		return types.CredentialKind(kind).With(values)
	}
	return types.Credential{}
}

func CredentialsFromProto(v *pb.PluginStaticCredentials) types.PluginStaticCredentials {
	value := otherKindFromProto(v.GetOtherKinds())
	value.APIToken = types.NewSecret(v.GetApiToken())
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
		Generated:   v.Generated,
		PublicKey:   publicKeyToProto(v.PublicKey),
		Rejected:    timeToProto(v.Rejected),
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
		Generated:   v.GetGenerated(),
		PublicKey:   publicKeyFromProto(v.GetPublicKey()),
		Rejected:    timeFromProto(v.GetRejected()),
	}
}

func publicKeyToProto(v *types.PublicKey) *pb.PublicKey {
	if v == nil {
		return nil
	}
	return &pb.PublicKey{Fingerprint: v.Fingerprint, Jwk: v.JWK, Certificate: v.Certificate}
}

func publicKeyFromProto(v *pb.PublicKey) *types.PublicKey {
	if v == nil {
		return nil
	}
	return &types.PublicKey{Fingerprint: v.GetFingerprint(), JWK: v.GetJwk(), Certificate: v.GetCertificate()}
}

func CheckToProto(v types.CredentialCheck) *pb.CredentialCheck {
	return &pb.CredentialCheck{Credential: v.Credential, Reason: string(v.Reason), Message: v.Message}
}

func CheckFromProto(v *pb.CredentialCheck) types.CredentialCheck {
	return types.CredentialCheck{
		Credential: v.GetCredential(),
		Reason:     types.VendorReason(v.GetReason()),
		Message:    v.GetMessage(),
	}
}
