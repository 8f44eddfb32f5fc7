package auth

import (
	"context"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/account"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// keepAccount gives a rotation's credential that names no username or client ID that of
// the newest stored one of its kind. Without such a one, validation says what is missing.
func (s *Server) keepAccount(ctx context.Context, by actor, name string, given *types.PluginStaticCredentials) error {
	if !account.IsMissing(*given) {
		return nil
	}
	plugin, err := s.readToEdit(ctx, by.Scope, name)
	if err != nil {
		return trace.Wrap(err)
	}
	stored, err := s.credentials.CredentialsOf(ctx, plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	kind := given.Spec.Credentials.Kind()
	matches := lineup.Matches(&plugin.Plugin, stored)
	i := slices.IndexFunc(matches, func(c types.CredentialInfo) bool { return c.Kind == kind })
	if i < 0 {
		return nil
	}
	if err := s.allow(ctx, by, "rotations that keep the account"); err != nil {
		return trace.Wrap(err)
	}
	purpose := "to keep its account in a rotation by " + text.Clip(by.audited().User, types.MaxNameBytes)
	present, err := s.credentials.ReadOwn(ctx, plugin, matches[i].Metadata.Name, purpose)
	if err != nil {
		return trace.Wrap(err)
	}
	_, id, _ := present.Parts()
	given.Spec.Credentials = account.With(given.Spec.Credentials, id)
	return nil
}
