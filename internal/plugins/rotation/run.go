package rotation

import (
	"context"
	"errors"
	"net/http"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/services"
)

// run is one task under way.
type run struct {
	*Engine
	// before is what the task was chosen on. What it stores goes by a fresh read.
	before  *Snapshot
	work    Work
	outcome Outcome
}

// update stores what decide makes of a fresh read.
func (r *run) update(ctx context.Context, decide func(*edit) error) error {
	return trace.Wrap(r.Store.Rotations.UpdateRotation(ctx, r.Actor, r.before.stored.Plugin, r.deciding(decide)))
}

func (r *run) deciding(decide func(*edit) error) services.DecideRotation {
	return func(stored services.Rotation) (services.RotationChange, error) {
		e := r.edit(r.before.typ, stored)
		if err := decide(e); err != nil {
			return services.RotationChange{}, trace.Wrap(err)
		}
		return e.result(), nil
	}
}

// read returns a stored credential, once the read is in the audit log.
func (r *run) read(ctx context.Context, name, purpose string) (types.Credential, error) {
	handle, err := r.Store.Credentials.OpenCredential(ctx, r.Actor, r.before.stored.Plugin, name, purpose)
	if err != nil {
		return types.Credential{}, trace.Wrap(err)
	}
	return handle.Read(ctx)
}

// holding prepares calls to the vendor with credential. They share no session with the plugin.
func (r *run) holding(credential types.Credential) *pluginhost.Instance {
	return r.before.typ.Holding(r.before.stored.Plugin.Plugin, credential)
}

// login tries a credential. A nil failure and a nil error mean that it works.
func (r *run) login(ctx context.Context, credential types.Credential) (*types.VendorError, error) {
	return sortError(r.holding(credential).Brief(ctx, r.before.typ.Check))
}

// sortError tells the vendor's failures from the end of the term and the store's.
func sortError(err error) (*types.VendorError, error) {
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		return failure, nil
	}
	return nil, trace.Wrap(err)
}

func isRejection(failure *types.VendorError) bool {
	return failure != nil && failure.Reason == types.VendorRejected
}

// didNothing holds for an answer which says that a request was not carried out. After
// any other failure that is unknown.
func didNothing(failure *types.VendorError) bool {
	switch failure.Reason {
	case types.VendorRejected, types.VendorForbidden, types.VendorRefused:
		return true
	}
	return failure.Status/100 == 4 && failure.Status != http.StatusRequestTimeout
}
