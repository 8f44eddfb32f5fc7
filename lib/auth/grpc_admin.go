package auth

import (
	"bufio"
	"context"
	"slices"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

func (service) IssueIdentity(ctx context.Context, req *pb.IssueIdentityRequest) (*pb.IssueIdentityResponse, error) {
	certificates, err := api(ctx).IssueIdentity(ctx, wire.IdentityRequestFromProto(req))
	return &pb.IssueIdentityResponse{Certificates: certificates}, err
}

func (service) ListIdentities(ctx context.Context, req *pb.ListIdentitiesRequest) (*pb.ListIdentitiesResponse, error) {
	identities, next, err := api(ctx).ListIdentities(ctx, wire.PageFromProto(req.GetPage()))
	return &pb.ListIdentitiesResponse{Identities: wire.Map(identities, wire.IdentityToProto), NextPageToken: next}, err
}

func (service) RevokeIdentity(ctx context.Context, req *pb.RevokeIdentityRequest) (*pb.RevokeIdentityResponse, error) {
	return &pb.RevokeIdentityResponse{}, api(ctx).RevokeIdentity(ctx, req.GetName())
}

func (service) GetCAStatus(ctx context.Context, _ *pb.GetCAStatusRequest) (*pb.GetCAStatusResponse, error) {
	status, err := api(ctx).GetCAStatus(ctx)
	return wire.CAStatusToProto(status), err
}

func (service) RotateCA(ctx context.Context, _ *pb.RotateCARequest) (*pb.RotateCAResponse, error) {
	return &pb.RotateCAResponse{}, api(ctx).RotateCA(ctx)
}

func (service) FinishCARotation(
	ctx context.Context, req *pb.FinishCARotationRequest,
) (*pb.FinishCARotationResponse, error) {
	return &pb.FinishCARotationResponse{}, api(ctx).FinishCARotation(ctx, types.FinishCARequest{Force: req.GetForce()})
}

func (service) GetKeyStatus(ctx context.Context, _ *pb.GetKeyStatusRequest) (*pb.GetKeyStatusResponse, error) {
	status, err := api(ctx).GetKeyStatus(ctx)
	return wire.KeyStatusToProto(status), err
}

func (service) GetStoreStatus(ctx context.Context, _ *pb.GetStoreStatusRequest) (*pb.GetStoreStatusResponse, error) {
	status, err := api(ctx).GetStoreStatus(ctx)
	return &pb.GetStoreStatusResponse{Status: wire.StoreStatusToProto(status)}, err
}

func (service) RecoverStore(ctx context.Context, req *pb.RecoverStoreRequest) (*pb.RecoverStoreResponse, error) {
	status, err := api(ctx).RecoverStoreWith(ctx, types.RecoverRequest{
		PruneAudit:    req.GetPruneAudit(),
		DropInventory: req.GetDropInventory(),
	})
	return &pb.RecoverStoreResponse{Status: wire.StoreStatusToProto(status)}, err
}

func (service) RotateKeys(_ *pb.RotateKeysRequest, stream pb.AuthService_RotateKeysServer) error {
	ctx := stream.Context()
	return api(ctx).RotateKeys(ctx, func(progress types.KeyProgress) {
		// A failed send ends the stream's context, and with it the rotation.
		_ = stream.Send(&pb.RotateKeysResponse{
			Done:       progress.Done,
			Total:      progress.Total,
			Unreadable: progress.Unreadable,
		})
	})
}

func (service) Backup(_ *pb.BackupRequest, stream pb.AuthService_BackupServer) error {
	ctx, chunks := stream.Context(), bufio.NewWriterSize(chunkWriter{stream}, 256<<10)
	if err := api(ctx).Backup(ctx, chunks); err != nil {
		return err
	}
	return chunks.Flush()
}

type chunkWriter struct{ stream pb.AuthService_BackupServer }

func (w chunkWriter) Write(chunk []byte) (int, error) {
	return len(chunk), w.stream.Send(&pb.BackupResponse{Chunk: slices.Clone(chunk)})
}
