package client

import (
	"context"
	"io"

	"github.com/gravitational/trace"

	pb "github.com/plugsafe/plugsafe/api/gen/plugsafe/v1"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
)

// IssueIdentity returns a new client certificate and the CA's, in PEM. With the
// private key appended they make an identity file.
func (c *Client) IssueIdentity(ctx context.Context, req types.IdentityRequest) ([]byte, error) {
	reply, err := c.rpc.IssueIdentity(ctx, wire.IdentityRequestToProto(req))
	return reply.GetCertificates(), trace.Wrap(err)
}

// ListIdentities returns a page of identities and the next page's token.
func (c *Client) ListIdentities(ctx context.Context, page types.Page) ([]types.Identity, string, error) {
	reply, err := c.rpc.ListIdentities(ctx, &pb.ListIdentitiesRequest{Page: wire.PageToProto(page)})
	return wire.Map(reply.GetIdentities(), wire.IdentityFromProto), reply.GetNextPageToken(), trace.Wrap(err)
}

// RevokeIdentity revokes every certificate issued under name. Once it returns,
// no server accepts them, on open connections either.
func (c *Client) RevokeIdentity(ctx context.Context, name string) error {
	_, err := c.rpc.RevokeIdentity(ctx, &pb.RevokeIdentityRequest{Name: name})
	return trace.Wrap(err)
}

// GetCAStatus describes the CA, and who has yet to leave one that is being replaced.
func (c *Client) GetCAStatus(ctx context.Context) (types.CAStatus, error) {
	reply, err := c.control.GetCAStatus(ctx, &pb.GetCAStatusRequest{})
	return wire.CAStatusFromProto(reply), trace.Wrap(err)
}

// RotateCA makes a new CA, which issues from now on. The old one is trusted until
// [Client.FinishCARotation]. If a rotation is under way, it does nothing.
func (c *Client) RotateCA(ctx context.Context) error {
	_, err := c.control.RotateCA(ctx, &pb.RotateCARequest{})
	return trace.Wrap(err)
}

// FinishCARotation drops the old CA and revokes what it issued. While someone is still
// on it, trace.IsCompareFailed holds for the error. If no rotation is under way, it does nothing.
func (c *Client) FinishCARotation(ctx context.Context, req types.FinishCARequest) error {
	_, err := c.control.FinishCARotation(ctx, &pb.FinishCARotationRequest{Force: req.Force})
	return trace.Wrap(err)
}

// GetKeyStatus describes the data keys.
func (c *Client) GetKeyStatus(ctx context.Context) (types.KeyStatus, error) {
	reply, err := c.rpc.GetKeyStatus(ctx, &pb.GetKeyStatusRequest{})
	return wire.KeyStatusFromProto(reply), trace.Wrap(err)
}

// RotateKeys adds a data key, re-encrypts every record and drops the keys that
// no record needs. If a rotation was interrupted, it finishes that one.
// progress may be nil.
func (c *Client) RotateKeys(ctx context.Context, progress func(types.KeyProgress)) error {
	stream, err := c.rpc.RotateKeys(ctx, &pb.RotateKeysRequest{})
	if err != nil {
		return trace.Wrap(err)
	}
	return drain(ctx, stream, func(reply *pb.RotateKeysResponse) error {
		if progress != nil {
			progress(types.KeyProgress{
				Done:       reply.GetDone(),
				Total:      reply.GetTotal(),
				Unreadable: reply.GetUnreadable(),
			})
		}
		return nil
	})
}

// Backup writes an encrypted copy of the store to w. After an error, discard it.
func (c *Client) Backup(ctx context.Context, w io.Writer) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.rpc.Backup(ctx, &pb.BackupRequest{})
	if err != nil {
		return trace.Wrap(err)
	}
	return drain(ctx, stream, func(reply *pb.BackupResponse) error {
		_, err := w.Write(reply.GetChunk())
		return err
	})
}

// GetStoreStatus describes the room in etcd.
func (c *Client) GetStoreStatus(ctx context.Context) (types.StoreStatus, error) {
	reply, err := c.rpc.GetStoreStatus(ctx, &pb.GetStoreStatusRequest{})
	return wire.StoreStatusFromProto(reply.GetStatus()), trace.Wrap(err)
}

// RecoverStore compacts and defragments etcd and lifts its quota alarm. With
// pruneAudit it first deletes the older half of the audit log.
func (c *Client) RecoverStore(ctx context.Context, pruneAudit bool) (types.StoreStatus, error) {
	return c.RecoverStoreWith(ctx, types.RecoverRequest{PruneAudit: pruneAudit})
}

// RecoverStoreWith is [Client.RecoverStore] with more that it may give up. Both fail
// if a member of etcd was left out, even though the store takes writes again.
func (c *Client) RecoverStoreWith(ctx context.Context, req types.RecoverRequest) (types.StoreStatus, error) {
	reply, err := c.rpc.RecoverStore(ctx, &pb.RecoverStoreRequest{
		PruneAudit:    req.PruneAudit,
		DropInventory: req.DropInventory,
	})
	return wire.StoreStatusFromProto(reply.GetStatus()), trace.Wrap(err)
}
