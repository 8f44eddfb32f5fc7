package wire

import (
	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
)

func UserToProto(v types.User) *pb.User {
	return &pb.User{
		Name:    v.Name,
		Role:    string(v.Role),
		Created: timeToProto(v.Created),
		Invited: v.Invited,
		Method:  string(v.Method),
		Issuer:  v.Issuer,
		Subject: v.Subject,
	}
}

func UserFromProto(v *pb.User) types.User {
	return types.User{
		Name:    v.GetName(),
		Role:    types.UserRole(v.GetRole()),
		Created: timeFromProto(v.GetCreated()),
		Invited: v.GetInvited(),
		Method:  types.SignInMethod(v.GetMethod()),
		Issuer:  v.GetIssuer(),
		Subject: v.GetSubject(),
	}
}

func GrantToProto(v types.Grant) *pb.Grant {
	return &pb.Grant{
		Token:   v.Token.Reveal(),
		Expires: timeToProto(v.Expires),
		User:    UserToProto(v.User),
	}
}

func GrantFromProto(v *pb.Grant) types.Grant {
	return types.Grant{
		Token:   types.NewSecret(v.GetToken()),
		Expires: timeFromProto(v.GetExpires()),
		User:    UserFromProto(v.GetUser()),
	}
}

func AccountToProto(v types.Account) *pb.GetAccountResponse {
	return &pb.GetAccountResponse{
		User:              UserToProto(v.User),
		MayChangePassword: v.MayChangePassword,
		MustAddPasskey:    v.MustAddPasskey,
		MayChangePasskeys: v.MayChangePasskeys,
		Passkeys:          Map(v.Passkeys, passkeyToProto),
		Session:           sessionToProto(v.Session),
		Others:            Map(v.Others, sessionToProto),
	}
}

func AccountFromProto(v *pb.GetAccountResponse) types.Account {
	return types.Account{
		User:              UserFromProto(v.GetUser()),
		MayChangePassword: v.GetMayChangePassword(),
		MustAddPasskey:    v.GetMustAddPasskey(),
		MayChangePasskeys: v.GetMayChangePasskeys(),
		Passkeys:          Map(v.GetPasskeys(), passkeyFromProto),
		Session:           sessionFromProto(v.GetSession()),
		Others:            Map(v.GetOthers(), sessionFromProto),
	}
}

func passkeyToProto(v types.Passkey) *pb.Passkey {
	return &pb.Passkey{
		Id:       v.ID,
		Name:     v.Name,
		Host:     v.Host,
		Created:  timeToProto(v.Created),
		LastUsed: timeToProto(v.LastUsed),
	}
}

func passkeyFromProto(v *pb.Passkey) types.Passkey {
	return types.Passkey{
		ID:       v.GetId(),
		Name:     v.GetName(),
		Host:     v.GetHost(),
		Created:  timeFromProto(v.GetCreated()),
		LastUsed: timeFromProto(v.GetLastUsed()),
	}
}

func sessionToProto(v types.Session) *pb.Session {
	return &pb.Session{
		Id:          v.ID,
		Method:      string(v.Method),
		CommandLine: v.CommandLine,
		Client:      v.Client,
		Address:     v.Address,
		Created:     timeToProto(v.Created),
		Expires:     timeToProto(v.Expires),
	}
}

func sessionFromProto(v *pb.Session) types.Session {
	return types.Session{
		ID:          v.GetId(),
		Method:      types.SignInMethod(v.GetMethod()),
		CommandLine: v.GetCommandLine(),
		Client:      v.GetClient(),
		Address:     v.GetAddress(),
		Created:     timeFromProto(v.GetCreated()),
		Expires:     timeFromProto(v.GetExpires()),
	}
}
