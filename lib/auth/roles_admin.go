package auth

import (
	"context"
	"io"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// IssueIdentity returns a new client certificate and the CA's, in PEM.
func (a *ServerWithRoles) IssueIdentity(ctx context.Context, req types.IdentityRequest) ([]byte, error) {
	if err := a.authorize(ctx, administer, req.Name); err != nil {
		return nil, trace.Wrap(err)
	}
	return a.server.issueIdentity(ctx, a.actor(ctx), req)
}

// ListIdentities returns a page of identities.
func (a *ServerWithRoles) ListIdentities(ctx context.Context, page types.Page) ([]types.Identity, string, error) {
	if err := a.authorize(ctx, administer, ""); err != nil {
		return nil, "", trace.Wrap(err)
	}
	return a.server.identities.List(ctx, page)
}

// RevokeIdentity revokes every certificate issued under name.
func (a *ServerWithRoles) RevokeIdentity(ctx context.Context, name string) error {
	if err := a.authorize(ctx, administer, name); err != nil {
		return trace.Wrap(err)
	}
	return a.server.revokeIdentity(ctx, a.actor(ctx), name)
}

// GetCAStatus describes the CA, and who has yet to leave one that is being replaced.
func (a *ServerWithRoles) GetCAStatus(ctx context.Context) (types.CAStatus, error) {
	if err := a.authorize(ctx, administer, ""); err != nil {
		return types.CAStatus{}, trace.Wrap(err)
	}
	return a.server.caStatus(ctx)
}

// RotateCA makes a new CA, and goes on trusting the old one.
func (a *ServerWithRoles) RotateCA(ctx context.Context) error {
	if err := a.authorize(ctx, administer, ""); err != nil {
		return trace.Wrap(err)
	}
	return a.server.rotateCA(ctx, a.actor(ctx))
}

// FinishCARotation drops the old CA.
func (a *ServerWithRoles) FinishCARotation(ctx context.Context, req types.FinishCARequest) error {
	if err := a.authorize(ctx, administer, ""); err != nil {
		return trace.Wrap(err)
	}
	return a.server.finishCARotation(ctx, a.actor(ctx), req)
}

// GetKeyStatus describes the data keys.
func (a *ServerWithRoles) GetKeyStatus(ctx context.Context) (types.KeyStatus, error) {
	if err := a.authorize(ctx, administer, ""); err != nil {
		return types.KeyStatus{}, trace.Wrap(err)
	}
	return a.server.store.Backend.KeyStatus(ctx)
}

// RotateKeys adds a data key and re-encrypts every record, or resumes doing so.
// progress may be nil.
func (a *ServerWithRoles) RotateKeys(ctx context.Context, progress func(types.KeyProgress)) error {
	if err := a.authorize(ctx, administer, ""); err != nil {
		return trace.Wrap(err)
	}
	return a.server.rotateKeys(ctx, a.actor(ctx), progress)
}

// Backup writes an encrypted copy of the store to w.
func (a *ServerWithRoles) Backup(ctx context.Context, w io.Writer) error {
	if err := a.authorize(ctx, administer, ""); err != nil {
		return trace.Wrap(err)
	}
	return a.server.backup(ctx, a.actor(ctx), w)
}

// GetStoreStatus describes the room in etcd.
func (a *ServerWithRoles) GetStoreStatus(ctx context.Context) (types.StoreStatus, error) {
	if err := a.authorize(ctx, administer, ""); err != nil {
		return types.StoreStatus{}, trace.Wrap(err)
	}
	return a.server.storeStatus(ctx)
}

// RecoverStore compacts and defragments etcd and lifts its quota alarm.
func (a *ServerWithRoles) RecoverStore(ctx context.Context, pruneAudit bool) (types.StoreStatus, error) {
	return a.RecoverStoreWith(ctx, types.RecoverRequest{PruneAudit: pruneAudit})
}

// RecoverStoreWith is [ServerWithRoles.RecoverStore] with more that it may give up.
func (a *ServerWithRoles) RecoverStoreWith(ctx context.Context, req types.RecoverRequest) (types.StoreStatus, error) {
	if err := a.authorize(ctx, administer, ""); err != nil {
		return types.StoreStatus{}, trace.Wrap(err)
	}
	return a.server.recoverStore(ctx, a.actor(ctx), req)
}
