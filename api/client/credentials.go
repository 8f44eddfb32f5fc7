package client

import (
	"context"

	"github.com/gravitational/trace"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

// CreatePluginStaticCredentials adds a credential to a plugin, once the vendor
// has accepted it. The plugin moves to it. Without a username or client ID, it gets
// that of the plugin's newest credential of the same kind.
func (c *Client) CreatePluginStaticCredentials(
	ctx context.Context, plugin string, credentials types.PluginStaticCredentials, options types.WriteOptions,
) (types.WriteResult, error) {
	reply, err := c.rpc.CreatePluginStaticCredentials(ctx, &pb.CreatePluginStaticCredentialsRequest{
		Plugin:      plugin,
		Credentials: wire.CredentialsToProto(credentials),
		Options:     wire.OptionsToProto(options),
	})
	return wire.ResultFromProto(reply.GetResult()), trace.Wrap(err)
}

// GetPluginStaticCredentials returns a credential with its secret. The read is audited.
func (c *Client) GetPluginStaticCredentials(ctx context.Context, name string) (types.PluginStaticCredentials, error) {
	reply, err := c.rpc.GetPluginStaticCredentials(ctx, &pb.GetPluginStaticCredentialsRequest{Name: name})
	return wire.CredentialsFromProto(reply.GetCredentials()), trace.Wrap(err)
}

// GetPluginStaticCredentialsByLabels returns the credentials that carry all of
// labels, each plugin's newest first. Each read is audited. Without
// [types.PluginLabel] among the labels the server has to scan every credential.
func (c *Client) GetPluginStaticCredentialsByLabels(
	ctx context.Context, labels map[string]string,
) ([]types.PluginStaticCredentials, error) {
	req := &pb.GetPluginStaticCredentialsByLabelsRequest{Labels: labels}
	reply, err := c.rpc.GetPluginStaticCredentialsByLabels(ctx, req)
	return wire.Map(reply.GetCredentials(), wire.CredentialsFromProto), trace.Wrap(err)
}

// ListPluginStaticCredentials returns a page of credentials, without their
// secrets, and the next page's token.
func (c *Client) ListPluginStaticCredentials(
	ctx context.Context, query types.CredentialQuery,
) ([]types.CredentialInfo, string, error) {
	reply, err := c.rpc.ListPluginStaticCredentials(ctx, &pb.ListPluginStaticCredentialsRequest{
		Page: wire.PageToProto(query.Page), Plugin: query.Plugin, Name: query.Name,
	})
	return wire.Map(reply.GetCredentials(), wire.CredentialInfoFromProto), reply.GetNextPageToken(), trace.Wrap(err)
}

// DeletePluginStaticCredentials deletes a credential. If it is in use, its
// plugin moves to the next newest.
func (c *Client) DeletePluginStaticCredentials(ctx context.Context, name string) error {
	_, err := c.rpc.DeletePluginStaticCredentials(ctx, &pb.DeletePluginStaticCredentialsRequest{Name: name})
	return trace.Wrap(err)
}

// RollBack takes a plugin back to the credential before its newest, once the vendor
// has accepted that one, and deletes the newer ones. If not, it changes nothing.
func (c *Client) RollBack(ctx context.Context, req types.RollbackRequest) (types.WriteResult, error) {
	reply, err := c.control.RollBack(ctx, &pb.RollBackRequest{Plugin: req.Plugin, From: req.From, DryRun: req.DryRun})
	return wire.ResultFromProto(reply.GetResult()), trace.Wrap(err)
}

// SteerRotation asks the manager to start, abandon or resume a plugin's rotation at the
// vendor. It returns once the request is stored. The result's RotationRequest appears in
// the plugin's status when the manager has taken it up, and in the rotation's events.
func (c *Client) SteerRotation(ctx context.Context, req types.RotationRequest) (types.WriteResult, error) {
	reply, err := c.control.SteerRotation(ctx, wire.RotationRequestToProto(req))
	return wire.ResultFromProto(reply.GetResult()), trace.Wrap(err)
}
