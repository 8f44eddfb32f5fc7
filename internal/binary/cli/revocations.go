package cli

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// revocable has the stored credentials whose deletion ends them at the vendor too, by name.
type revocable map[string]types.VendorCredential

func findRevocable(ctx context.Context, api *client.Client, plugin types.Plugin) (revocable, error) {
	if len(plugin.Status.Rotation.Ours) == 0 {
		return nil, nil
	}
	typ, err := findType(ctx, api, plugin.Spec.Type)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	stored, _, err := api.ListPluginStaticCredentials(ctx, types.CredentialQuery{Plugin: plugin.Metadata.Name})
	if err != nil {
		return nil, trace.Wrap(err)
	}
	found := revocable{}
	for _, credential := range stored {
		made, isOurs := lineup.MadeAtVendor(plugin.Status.Rotation, credential.Metadata.Name)
		// In the other models the vendor has no call that revokes.
		if method, _ := typ.RotationOf(credential.Kind); isOurs && method.Model.Overlaps() {
			found[made.Credential] = made
		}
	}
	return found, nil
}

func (r revocable) noteDeletions(s *session, names ...string) {
	for _, name := range names {
		if made, ok := r[name]; ok {
			s.note("note: Plugsafe made %s at the vendor (ID %s). Once it is deleted, it will be revoked there, "+
				"as soon as the plugin runs on another.", name, text.Line(made.ID))
		}
	}
}
