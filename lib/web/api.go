package web

import (
	"context"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/closed"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// API is the auth server as the pages call it: a *client.Client, or in process
// what auth.Server.WithRoles returns. Only those implement it, so it may gain methods.
type API interface {
	closed.Interface
	services.Plugins
	services.PluginStaticCredentials
	events.Log

	CountPlugins(ctx context.Context) (map[types.StatusCode]int64, error)
	ListPluginTypes(ctx context.Context) ([]types.PluginType, error)
	ListInventory(ctx context.Context, query types.InventoryQuery) ([]types.InventoryItem, string, error)
	AcceptDeletions(ctx context.Context, plugin string, ids []string) error
	ControlPlugin(ctx context.Context, plugin string, action types.PluginAction) (types.WriteResult, error)
	CheckPlugin(ctx context.Context, plugin string) ([]types.CredentialCheck, error)
	VerifyEvents(ctx context.Context, head string) (types.AuditReport, error)
	RollBack(ctx context.Context, req types.RollbackRequest) (types.WriteResult, error)
	SteerRotation(ctx context.Context, req types.RotationRequest) (types.WriteResult, error)
	BeginOAuth(ctx context.Context, req types.OAuthRequest) (string, error)
	CompleteOAuth(ctx context.Context, callback types.OAuthCallback) (string, error)

	GetInvitation(ctx context.Context, token types.Secret) (types.User, error)
	AcceptInvitation(ctx context.Context, token types.Secret, req types.SignInRequest) (types.Grant, error)
	SignIn(ctx context.Context, req types.SignInRequest) (types.Grant, error)
	GetSession(ctx context.Context, token types.Secret) (types.User, error)
	SignOut(ctx context.Context, token types.Secret) error
	RecordDenial(ctx context.Context, denial types.Denial) error

	GetSignInOptions(ctx context.Context) (types.SignInOptions, error)
	BeginSSO(ctx context.Context, req types.SSORequest) (string, error)
	CompleteSSO(ctx context.Context, callback types.SSOCallback) (types.Grant, error)
	BeginPasskeySignIn(ctx context.Context, req types.PasskeyRequest) ([]byte, error)
	CompletePasskeySignIn(ctx context.Context, answer types.PasskeyAnswer) (types.Grant, error)
	ApproveLogin(ctx context.Context, session types.Secret, keyDigest []byte) (types.Secret, error)
	CompleteLogin(ctx context.Context, code types.Secret, publicKey []byte) ([]byte, error)

	GetAccount(ctx context.Context, session types.Secret) (types.Account, error)
	ChangePassword(ctx context.Context, change types.PasswordChange) error
	BeginAddPasskey(ctx context.Context, req types.PasskeyRequest) ([]byte, error)
	CompleteAddPasskey(ctx context.Context, answer types.PasskeyAnswer) error
	DeletePasskey(ctx context.Context, session types.Secret, id string) error
	EndSession(ctx context.Context, session types.Secret, id string) error
	EndOtherSessions(ctx context.Context, session types.Secret) error
}
