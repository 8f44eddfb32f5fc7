package auth

import (
	"context"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

func (service) CreatePlugin(ctx context.Context, req *pb.CreatePluginRequest) (*pb.CreatePluginResponse, error) {
	result, err := api(ctx).CreatePlugin(ctx, pluginRequest(req))
	return &pb.CreatePluginResponse{Result: wire.ResultToProto(result)}, err
}

func (service) UpdatePlugin(ctx context.Context, req *pb.UpdatePluginRequest) (*pb.UpdatePluginResponse, error) {
	result, err := api(ctx).UpdatePlugin(ctx, pluginRequest(req))
	return &pb.UpdatePluginResponse{Result: wire.ResultToProto(result)}, err
}

func (service) ApplyPlugin(ctx context.Context, req *pb.ApplyPluginRequest) (*pb.ApplyPluginResponse, error) {
	result, err := api(ctx).ApplyPlugin(ctx, pluginRequest(req))
	return &pb.ApplyPluginResponse{Result: wire.ResultToProto(result)}, err
}

func (service) GetPlugin(ctx context.Context, req *pb.GetPluginRequest) (*pb.GetPluginResponse, error) {
	plugin, err := api(ctx).GetPlugin(ctx, req.GetName())
	return &pb.GetPluginResponse{Plugin: wire.PluginToProto(plugin)}, err
}

func (service) ListPlugins(ctx context.Context, req *pb.ListPluginsRequest) (*pb.ListPluginsResponse, error) {
	plugins, next, err := api(ctx).ListPlugins(ctx, types.PluginQuery{
		Page:         wire.PageFromProto(req.GetPage()),
		Search:       req.GetSearch(),
		Status:       types.StatusCode(req.GetStatus()),
		TroubleFirst: req.GetTroubleFirst(),
	})
	return &pb.ListPluginsResponse{Plugins: wire.Map(plugins, wire.PluginToProto), NextPageToken: next}, err
}

func (service) DeletePlugin(ctx context.Context, req *pb.DeletePluginRequest) (*pb.DeletePluginResponse, error) {
	return &pb.DeletePluginResponse{}, api(ctx).DeletePlugin(ctx, req.GetName())
}

func (service) ListPluginTypes(ctx context.Context, _ *pb.ListPluginTypesRequest) (*pb.ListPluginTypesResponse, error) {
	all, err := api(ctx).ListPluginTypes(ctx)
	return &pb.ListPluginTypesResponse{
		Types:                 wire.Map(all, wire.PluginTypeToProto),
		TakesRotationPolicies: true,
	}, err
}

func (service) ListInventory(ctx context.Context, req *pb.ListInventoryRequest) (*pb.ListInventoryResponse, error) {
	items, next, err := api(ctx).ListInventory(ctx, types.InventoryQuery{
		Page: wire.PageFromProto(req.GetPage()), Plugin: req.GetPlugin(), Kind: req.GetKind(), Search: req.GetSearch(),
	})
	return &pb.ListInventoryResponse{Items: wire.Map(items, wire.InventoryItemToProto), NextPageToken: next}, err
}

func (service) AcceptDeletions(
	ctx context.Context, req *pb.AcceptDeletionsRequest,
) (*pb.AcceptDeletionsResponse, error) {
	return &pb.AcceptDeletionsResponse{}, api(ctx).AcceptDeletions(ctx, req.GetPlugin(), req.GetIds())
}

func (service) ControlPlugin(ctx context.Context, req *pb.ControlPluginRequest) (*pb.ControlPluginResponse, error) {
	result, err := api(ctx).ControlPlugin(ctx, req.GetPlugin(), types.PluginAction(req.GetAction()))
	return &pb.ControlPluginResponse{Result: wire.ResultToProto(result)}, err
}

func (service) CheckPlugin(ctx context.Context, req *pb.CheckPluginRequest) (*pb.CheckPluginResponse, error) {
	checks, err := api(ctx).CheckPlugin(ctx, req.GetPlugin())
	return &pb.CheckPluginResponse{Checks: wire.Map(checks, wire.CheckToProto)}, err
}

func (service) BeginOAuth(ctx context.Context, req *pb.BeginOAuthRequest) (*pb.BeginOAuthResponse, error) {
	url, err := api(ctx).BeginOAuth(ctx, types.OAuthRequest{
		Plugin:      wire.PluginFromProto(req.GetPlugin()),
		RedirectURL: req.GetRedirectUrl(),
		Session:     types.NewSecret(req.GetSession()),
	})
	return &pb.BeginOAuthResponse{Url: url}, err
}

func (service) CompleteOAuth(ctx context.Context, req *pb.CompleteOAuthRequest) (*pb.CompleteOAuthResponse, error) {
	plugin, err := api(ctx).CompleteOAuth(ctx, types.OAuthCallback{
		State:   types.NewSecret(req.GetState()),
		Code:    types.NewSecret(req.GetCode()),
		Session: types.NewSecret(req.GetSession()),
	})
	return &pb.CompleteOAuthResponse{Plugin: plugin}, err
}

func (service) CreatePluginStaticCredentials(
	ctx context.Context, req *pb.CreatePluginStaticCredentialsRequest,
) (*pb.CreatePluginStaticCredentialsResponse, error) {
	result, err := api(ctx).CreatePluginStaticCredentials(ctx, req.GetPlugin(),
		wire.CredentialsFromProto(req.GetCredentials()), wire.OptionsFromProto(req.GetOptions()))
	return &pb.CreatePluginStaticCredentialsResponse{Result: wire.ResultToProto(result)}, err
}

func (service) GetPluginStaticCredentials(
	ctx context.Context, req *pb.GetPluginStaticCredentialsRequest,
) (*pb.GetPluginStaticCredentialsResponse, error) {
	credentials, err := api(ctx).GetPluginStaticCredentials(ctx, req.GetName())
	return &pb.GetPluginStaticCredentialsResponse{Credentials: wire.CredentialsToProto(credentials)}, err
}

func (service) GetPluginStaticCredentialsByLabels(
	ctx context.Context, req *pb.GetPluginStaticCredentialsByLabelsRequest,
) (*pb.GetPluginStaticCredentialsByLabelsResponse, error) {
	credentials, err := api(ctx).GetPluginStaticCredentialsByLabels(ctx, req.GetLabels())
	return &pb.GetPluginStaticCredentialsByLabelsResponse{
		Credentials: wire.Map(credentials, wire.CredentialsToProto),
	}, err
}

func (service) ListPluginStaticCredentials(
	ctx context.Context, req *pb.ListPluginStaticCredentialsRequest,
) (*pb.ListPluginStaticCredentialsResponse, error) {
	infos, next, err := api(ctx).ListPluginStaticCredentials(ctx, types.CredentialQuery{
		Page: wire.PageFromProto(req.GetPage()), Plugin: req.GetPlugin(), Name: req.GetName(),
	})
	return &pb.ListPluginStaticCredentialsResponse{
		Credentials:   wire.Map(infos, wire.CredentialInfoToProto),
		NextPageToken: next,
	}, err
}

func (service) DeletePluginStaticCredentials(
	ctx context.Context, req *pb.DeletePluginStaticCredentialsRequest,
) (*pb.DeletePluginStaticCredentialsResponse, error) {
	return &pb.DeletePluginStaticCredentialsResponse{}, api(ctx).DeletePluginStaticCredentials(ctx, req.GetName())
}

func (service) RollBack(ctx context.Context, req *pb.RollBackRequest) (*pb.RollBackResponse, error) {
	result, err := api(ctx).RollBack(ctx, types.RollbackRequest{
		Plugin: req.GetPlugin(),
		From:   req.GetFrom(),
		DryRun: req.GetDryRun(),
	})
	return &pb.RollBackResponse{Result: wire.ResultToProto(result)}, err
}

func (service) SteerRotation(ctx context.Context, req *pb.SteerRotationRequest) (*pb.SteerRotationResponse, error) {
	result, err := api(ctx).SteerRotation(ctx, wire.RotationRequestFromProto(req))
	return &pb.SteerRotationResponse{Result: wire.ResultToProto(result)}, err
}

func (service) CountPlugins(ctx context.Context, _ *pb.CountPluginsRequest) (*pb.CountPluginsResponse, error) {
	counts, err := api(ctx).CountPlugins(ctx)
	reply := &pb.CountPluginsResponse{Counts: map[string]int64{}}
	for code, count := range counts {
		reply.Counts[string(code)] = count
	}
	return reply, err
}

// pluginMessage is what the requests to create, update and apply have in common.
type pluginMessage interface {
	GetPlugin() *pb.Plugin
	GetCredentials() []*pb.PluginStaticCredentials
	GetOptions() *pb.WriteOptions
}

func pluginRequest(req pluginMessage) types.PluginRequest {
	return types.PluginRequest{
		Plugin:      wire.PluginFromProto(req.GetPlugin()),
		Credentials: wire.Map(req.GetCredentials(), wire.CredentialsFromProto),
		Options:     wire.OptionsFromProto(req.GetOptions()),
	}
}
