package client

import (
	"context"

	"github.com/gravitational/trace"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

// CreatePlugin stores a plugin and its credentials, all or nothing, once the
// vendor has accepted the credential that the plugin will start on.
func (c *Client) CreatePlugin(ctx context.Context, req types.PluginRequest) (types.WriteResult, error) {
	if err := c.requireSupport(ctx, req.Plugin); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	plugin, credentials, options := pluginRequestToProto(req)
	reply, err := c.rpc.CreatePlugin(ctx, &pb.CreatePluginRequest{
		Plugin:      plugin,
		Credentials: credentials,
		Options:     options,
	})
	return wire.ResultFromProto(reply.GetResult()), trace.Wrap(err)
}

// UpdatePlugin edits a plugin and adds the credentials given. A change of
// destination needs one, and deletes the earlier ones.
func (c *Client) UpdatePlugin(ctx context.Context, req types.PluginRequest) (types.WriteResult, error) {
	if err := c.requireSupport(ctx, req.Plugin); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	plugin, credentials, options := pluginRequestToProto(req)
	reply, err := c.rpc.UpdatePlugin(ctx, &pb.UpdatePluginRequest{
		Plugin:      plugin,
		Credentials: credentials,
		Options:     options,
	})
	return wire.ResultFromProto(reply.GetResult()), trace.Wrap(err)
}

// ApplyPlugin creates a plugin, or makes it match the request. A repeat changes nothing.
func (c *Client) ApplyPlugin(ctx context.Context, req types.PluginRequest) (types.WriteResult, error) {
	if err := c.requireSupport(ctx, req.Plugin); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	plugin, credentials, options := pluginRequestToProto(req)
	reply, err := c.rpc.ApplyPlugin(ctx, &pb.ApplyPluginRequest{
		Plugin:      plugin,
		Credentials: credentials,
		Options:     options,
	})
	return wire.ResultFromProto(reply.GetResult()), trace.Wrap(err)
}

// requireSupport keeps an older server from dropping a plugin's policy without a word.
func (c *Client) requireSupport(ctx context.Context, plugin types.Plugin) error {
	if plugin.Policy() == (types.RotationPolicy{}) {
		return nil
	}
	reply, err := c.rpc.ListPluginTypes(ctx, &pb.ListPluginTypesRequest{})
	if err != nil || reply.GetTakesRotationPolicies() {
		return trace.Wrap(err)
	}
	return trace.NotImplemented("the auth server is too old for rotation policies; upgrade it first")
}

func pluginRequestToProto(
	req types.PluginRequest,
) (*pb.Plugin, []*pb.PluginStaticCredentials, *pb.WriteOptions) {
	credentials := wire.Map(req.Credentials, wire.CredentialsToProto)
	return wire.PluginToProto(req.Plugin), credentials, wire.OptionsToProto(req.Options)
}

// GetPlugin returns a plugin with its status.
func (c *Client) GetPlugin(ctx context.Context, name string) (types.Plugin, error) {
	reply, err := c.rpc.GetPlugin(ctx, &pb.GetPluginRequest{Name: name})
	return wire.PluginFromProto(reply.GetPlugin()), trace.Wrap(err)
}

// ListPlugins returns a page of plugins and the next page's token.
func (c *Client) ListPlugins(ctx context.Context, query types.PluginQuery) ([]types.Plugin, string, error) {
	reply, err := c.rpc.ListPlugins(ctx, &pb.ListPluginsRequest{
		Page:         wire.PageToProto(query.Page),
		Search:       query.Search,
		Status:       string(query.Status),
		TroubleFirst: query.TroubleFirst,
	})
	return wire.Map(reply.GetPlugins(), wire.PluginFromProto), reply.GetNextPageToken(), trace.Wrap(err)
}

// CountPlugins returns how many plugins have each status.
func (c *Client) CountPlugins(ctx context.Context) (map[types.StatusCode]int64, error) {
	reply, err := c.rpc.CountPlugins(ctx, &pb.CountPluginsRequest{})
	counts := map[types.StatusCode]int64{}
	for code, count := range reply.GetCounts() {
		counts[types.StatusCode(code)] = count
	}
	return counts, trace.Wrap(err)
}

// DeletePlugin stops a plugin and deletes it with its credentials and inventory.
func (c *Client) DeletePlugin(ctx context.Context, name string) error {
	_, err := c.rpc.DeletePlugin(ctx, &pb.DeletePluginRequest{Name: name})
	return trace.Wrap(err)
}

// ListPluginTypes describes the types that the server runs.
func (c *Client) ListPluginTypes(ctx context.Context) ([]types.PluginType, error) {
	reply, err := c.rpc.ListPluginTypes(ctx, &pb.ListPluginTypesRequest{})
	return wire.Map(reply.GetTypes(), wire.PluginTypeFromProto), trace.Wrap(err)
}

// ListInventory returns a page of what a plugin synced and the next page's token.
func (c *Client) ListInventory(ctx context.Context, query types.InventoryQuery) ([]types.InventoryItem, string, error) {
	reply, err := c.rpc.ListInventory(ctx, &pb.ListInventoryRequest{
		Page:   wire.PageToProto(query.Page),
		Plugin: query.Plugin,
		Kind:   query.Kind,
		Search: query.Search,
	})
	return wire.Map(reply.GetItems(), wire.InventoryItemFromProto), reply.GetNextPageToken(), trace.Wrap(err)
}

// AcceptDeletions consents to some of a plugin's [types.PluginStatus.HeldDeletions].
// The plugin syncs at once, and deletes the items if they are still missing.
func (c *Client) AcceptDeletions(ctx context.Context, plugin string, ids []string) error {
	_, err := c.control.AcceptDeletions(ctx, &pb.AcceptDeletionsRequest{Plugin: plugin, Ids: ids})
	return trace.Wrap(err)
}

// ControlPlugin asks the manager to pause or resume a plugin, or to sync it now. It returns
// once the request is stored. The status shows the outcome of a pause by its code, and of
// the others by having reached the result's Restart.
func (c *Client) ControlPlugin(
	ctx context.Context, plugin string, action types.PluginAction,
) (types.WriteResult, error) {
	reply, err := c.control.ControlPlugin(ctx, &pb.ControlPluginRequest{Plugin: plugin, Action: string(action)})
	return wire.ResultFromProto(reply.GetResult()), trace.Wrap(err)
}

// CheckPlugin tries each of a plugin's credentials with the vendor, and returns the answers,
// newest first. If they contradict the plugin's status, the plugin starts afresh.
func (c *Client) CheckPlugin(ctx context.Context, plugin string) ([]types.CredentialCheck, error) {
	reply, err := c.control.CheckPlugin(ctx, &pb.CheckPluginRequest{Plugin: plugin})
	return wire.Map(reply.GetChecks(), wire.CheckFromProto), trace.Wrap(err)
}

// BeginOAuth returns the vendor's page on which a person grants access.
func (c *Client) BeginOAuth(ctx context.Context, req types.OAuthRequest) (string, error) {
	reply, err := c.rpc.BeginOAuth(ctx, &pb.BeginOAuthRequest{
		Plugin: wire.PluginToProto(req.Plugin), RedirectUrl: req.RedirectURL, Session: req.Session.Reveal(),
	})
	return reply.GetUrl(), trace.Wrap(err)
}

// CompleteOAuth has the server exchange the code and store the tokens, and
// returns the plugin's name.
func (c *Client) CompleteOAuth(ctx context.Context, callback types.OAuthCallback) (string, error) {
	reply, err := c.rpc.CompleteOAuth(ctx, &pb.CompleteOAuthRequest{
		State: callback.State.Reveal(), Code: callback.Code.Reveal(), Session: callback.Session.Reveal(),
	})
	return reply.GetPlugin(), trace.Wrap(err)
}
