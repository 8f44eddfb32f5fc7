package rotation

import (
	"context"
	"fmt"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// visit is the vendor as the credential in use sees it.
type visit struct {
	instance *pluginhost.Instance
	rotator  plugins.Rotator
	seen     survey
}

// visit logs in afresh with the credential in use, and lists those of a kind.
func (r *run) visit(ctx context.Context, kind types.CredentialKind, purpose string) (visit, error) {
	s := r.before
	rotator, canRevoke := s.revoker(kind)
	if !canRevoke {
		return visit{}, &types.VendorError{
			Reason:  types.VendorRefused,
			Message: "The plugin now has another kind of credential.",
			Hint:    fmt.Sprintf("Revoke it at the vendor, and run: plugsafe rotate %s --abandon", s.name()),
		}
	}
	current, err := r.read(ctx, s.newest().Metadata.Name, purpose)
	if err != nil {
		return visit{}, trace.Wrap(err)
	}
	err = r.confirmInUse(ctx, current)
	if r.outcome.Rejection != nil {
		return visit{}, errMoot // That is trouble with the new credential, which the plugin's status tells of.
	}
	if err != nil {
		return visit{}, trace.Wrap(err)
	}
	instance := r.holding(current)
	listed, err := instance.List(ctx, rotator)
	return visit{instance: instance, rotator: rotator, seen: s.survey(listed, current)}, trace.Wrap(err)
}

// revoker returns the rotator with which the credential in use revokes one of a kind.
func (s *Snapshot) revoker(kind types.CredentialKind) (_ plugins.Rotator, exists bool) {
	rotator, found := s.typ.FindRotator(kind)
	return rotator, found && rotator.Model.Overlaps() && kind == s.newest().Kind
}
