package client

import (
	"context"

	"github.com/gravitational/trace"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

// GetSignInOptions says which ways to sign in the server offers.
func (c *Client) GetSignInOptions(ctx context.Context) (types.SignInOptions, error) {
	reply, err := c.account.GetSignInOptions(ctx, &pb.GetSignInOptionsRequest{})
	return wire.SignInOptionsFromProto(reply), trace.Wrap(err)
}

// BeginSSO returns the provider's page on which a person signs in.
func (c *Client) BeginSSO(ctx context.Context, req types.SSORequest) (string, error) {
	reply, err := c.account.BeginSSO(ctx, wire.SSORequestToProto(req))
	return reply.GetUrl(), trace.Wrap(err)
}

// CompleteSSO has the server verify what the provider sent back, and returns a session.
func (c *Client) CompleteSSO(ctx context.Context, callback types.SSOCallback) (types.Grant, error) {
	reply, err := c.account.CompleteSSO(ctx, wire.SSOCallbackToProto(callback))
	return wire.GrantFromProto(reply.GetSession()), trace.Wrap(err)
}

// BeginPasskeySignIn returns the options for navigator.credentials.get, in JSON.
func (c *Client) BeginPasskeySignIn(ctx context.Context, req types.PasskeyRequest) ([]byte, error) {
	request := &pb.BeginPasskeySignInRequest{Request: wire.PasskeyRequestToProto(req)}
	reply, err := c.account.BeginPasskeySignIn(ctx, request)
	return reply.GetOptions(), trace.Wrap(err)
}

// CompletePasskeySignIn returns a session for the owner of the passkey that answered.
func (c *Client) CompletePasskeySignIn(ctx context.Context, answer types.PasskeyAnswer) (types.Grant, error) {
	request := &pb.CompletePasskeySignInRequest{Answer: wire.PasskeyAnswerToProto(answer)}
	reply, err := c.account.CompletePasskeySignIn(ctx, request)
	return wire.GrantFromProto(reply.GetSession()), trace.Wrap(err)
}

// ApproveLogin returns a code with which a command line becomes the session's user.
// keyDigest is the SHA-256 of its public key in PKIX DER form.
func (c *Client) ApproveLogin(ctx context.Context, session types.Secret, keyDigest []byte) (types.Secret, error) {
	reply, err := c.account.ApproveLogin(ctx, &pb.ApproveLoginRequest{Session: session.Reveal(), KeyDigest: keyDigest})
	return types.NewSecret(reply.GetCode()), trace.Wrap(err)
}

// CompleteLogin uses up that code, and returns a client certificate and the CA's, in PEM.
func (c *Client) CompleteLogin(ctx context.Context, code types.Secret, publicKey []byte) ([]byte, error) {
	reply, err := c.account.CompleteLogin(ctx, &pb.CompleteLoginRequest{Code: code.Reveal(), PublicKey: publicKey})
	return reply.GetCertificates(), trace.Wrap(err)
}

// EndLogin ends the caller's own certificate, which must be from [Client.CompleteLogin].
func (c *Client) EndLogin(ctx context.Context) error {
	_, err := c.account.EndLogin(ctx, &pb.EndLoginRequest{})
	return trace.Wrap(err)
}

// GetCaller says whom the server takes this client for.
func (c *Client) GetCaller(ctx context.Context) (types.CallerInfo, error) {
	reply, err := c.account.GetCaller(ctx, &pb.GetCallerRequest{})
	return wire.CallerFromProto(reply), trace.Wrap(err)
}
