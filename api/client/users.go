package client

import (
	"context"

	"github.com/gravitational/trace"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

// CreateUser adds a person and returns their invitation.
func (c *Client) CreateUser(ctx context.Context, name string, role types.UserRole) (types.Grant, error) {
	reply, err := c.rpc.CreateUser(ctx, &pb.CreateUserRequest{Name: name, Role: string(role)})
	return wire.GrantFromProto(reply.GetInvitation()), trace.Wrap(err)
}

// ResetUser voids a person's password, passkeys, sessions and invitation, and returns a
// new invitation. For someone who comes by single sign-on, that lets them in once.
func (c *Client) ResetUser(ctx context.Context, name string) (types.Grant, error) {
	reply, err := c.rpc.ResetUser(ctx, &pb.ResetUserRequest{Name: name})
	return wire.GrantFromProto(reply.GetInvitation()), trace.Wrap(err)
}

// SetUserRole changes a person's role, for the sessions that they have too.
func (c *Client) SetUserRole(ctx context.Context, name string, role types.UserRole) (types.User, error) {
	reply, err := c.account.SetUserRole(ctx, &pb.SetUserRoleRequest{Name: name, Role: string(role)})
	return wire.UserFromProto(reply.GetUser()), trace.Wrap(err)
}

// ListUsers returns a page of people and the next page's token.
func (c *Client) ListUsers(ctx context.Context, page types.Page) ([]types.User, string, error) {
	reply, err := c.rpc.ListUsers(ctx, &pb.ListUsersRequest{Page: wire.PageToProto(page)})
	return wire.Map(reply.GetUsers(), wire.UserFromProto), reply.GetNextPageToken(), trace.Wrap(err)
}

// DeleteUser removes a person, which ends their sessions.
func (c *Client) DeleteUser(ctx context.Context, name string) error {
	_, err := c.rpc.DeleteUser(ctx, &pb.DeleteUserRequest{Name: name})
	return trace.Wrap(err)
}

// GetInvitation says whom an invitation is for.
func (c *Client) GetInvitation(ctx context.Context, token types.Secret) (types.User, error) {
	reply, err := c.rpc.GetInvitation(ctx, &pb.GetInvitationRequest{Token: token.Reveal()})
	return wire.UserFromProto(reply.GetUser()), trace.Wrap(err)
}

// AcceptInvitation uses up an invitation to set a password, and returns a
// session. req.Name counts only for the first user, who picks a name.
// req.Password is ignored for someone who cannot have one.
func (c *Client) AcceptInvitation(
	ctx context.Context, token types.Secret, req types.SignInRequest,
) (types.Grant, error) {
	reply, err := c.rpc.AcceptInvitation(ctx, &pb.AcceptInvitationRequest{
		Token:    token.Reveal(),
		Name:     req.Name,
		Password: req.Password.Reveal(),
	})
	return wire.GrantFromProto(reply.GetSession()), trace.Wrap(err)
}

// SignIn returns a session. It refuses someone who has a passkey with a [*types.PasskeyError].
func (c *Client) SignIn(ctx context.Context, req types.SignInRequest) (types.Grant, error) {
	reply, err := c.rpc.SignIn(ctx, &pb.SignInRequest{Name: req.Name, Password: req.Password.Reveal()})
	return wire.GrantFromProto(reply.GetSession()), trace.Wrap(err)
}

// GetSession says whom a session belongs to. One that has ended is not found, and
// one whose user must first add a passkey is refused with a [*types.PasskeyError].
func (c *Client) GetSession(ctx context.Context, token types.Secret) (types.User, error) {
	reply, err := c.rpc.GetSession(ctx, &pb.GetSessionRequest{Token: token.Reveal()})
	return wire.UserFromProto(reply.GetUser()), trace.Wrap(err)
}

// SignOut ends a session.
func (c *Client) SignOut(ctx context.Context, token types.Secret) error {
	_, err := c.rpc.SignOut(ctx, &pb.SignOutRequest{Token: token.Reveal()})
	return trace.Wrap(err)
}

// RecordDenial puts in the audit log that a proxy has refused the person whom ctx
// names; see [OnBehalfOf].
func (c *Client) RecordDenial(ctx context.Context, denial types.Denial) error {
	_, err := c.control.RecordDenial(ctx, &pb.RecordDenialRequest{Action: denial.Action, Plugin: denial.Plugin})
	return trace.Wrap(err)
}
