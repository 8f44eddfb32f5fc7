package client

import (
	"context"

	"github.com/gravitational/trace"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

// GetAccount describes a session's user, with their passkeys and sessions.
func (c *Client) GetAccount(ctx context.Context, session types.Secret) (types.Account, error) {
	reply, err := c.account.GetAccount(ctx, &pb.GetAccountRequest{Session: session.Reveal()})
	return wire.AccountFromProto(reply), trace.Wrap(err)
}

// ChangePassword replaces a person's password, and ends their other sessions.
func (c *Client) ChangePassword(ctx context.Context, change types.PasswordChange) error {
	_, err := c.account.ChangePassword(ctx, &pb.ChangePasswordRequest{
		Session:         change.Session.Reveal(),
		CurrentPassword: change.Current.Reveal(),
		NewPassword:     change.New.Reveal(),
	})
	return trace.Wrap(err)
}

// BeginAddPasskey returns the options for navigator.credentials.create, in JSON.
func (c *Client) BeginAddPasskey(ctx context.Context, req types.PasskeyRequest) ([]byte, error) {
	reply, err := c.account.BeginAddPasskey(ctx, &pb.BeginAddPasskeyRequest{Request: wire.PasskeyRequestToProto(req)})
	return reply.GetOptions(), trace.Wrap(err)
}

// CompleteAddPasskey stores a new passkey. From then on a password does not sign its owner in.
func (c *Client) CompleteAddPasskey(ctx context.Context, answer types.PasskeyAnswer) error {
	request := &pb.CompleteAddPasskeyRequest{Answer: wire.PasskeyAnswerToProto(answer)}
	_, err := c.account.CompleteAddPasskey(ctx, request)
	return trace.Wrap(err)
}

// DeletePasskey removes one of a person's passkeys, and ends their other sessions.
func (c *Client) DeletePasskey(ctx context.Context, session types.Secret, id string) error {
	_, err := c.account.DeletePasskey(ctx, &pb.DeletePasskeyRequest{Session: session.Reveal(), Id: id})
	return trace.Wrap(err)
}

// EndSession ends the person's session that has the given ID.
func (c *Client) EndSession(ctx context.Context, session types.Secret, id string) error {
	_, err := c.account.EndSession(ctx, &pb.EndSessionRequest{Session: session.Reveal(), Id: id})
	return trace.Wrap(err)
}

// EndOtherSessions ends all of a person's sessions but the one given.
func (c *Client) EndOtherSessions(ctx context.Context, session types.Secret) error {
	_, err := c.account.EndOtherSessions(ctx, &pb.EndOtherSessionsRequest{Session: session.Reveal()})
	return trace.Wrap(err)
}
