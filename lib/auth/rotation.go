package auth

import (
	"context"
	"fmt"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/lib/services"
)

func (s *Server) steerRotation(ctx context.Context, by actor, req types.RotationRequest) (types.WriteResult, error) {
	if err := req.Check(); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if err := s.allow(ctx, by, "requests to rotate"); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	attempt := func(ctx context.Context, by services.Actor) (types.WriteResult, error) {
		plugin, err := s.plugins.GetPlugin(ctx, req.Plugin)
		if err != nil {
			return types.WriteResult{}, trace.Wrap(err)
		}
		notices, err := s.admitRequest(ctx, plugin, req.Action)
		if err != nil {
			return types.WriteResult{}, trace.Wrap(err)
		}
		result, err := s.plugins.SteerRotation(ctx, by, req)
		result.Notices = notices
		return result, trace.Wrap(err)
	}
	return s.write(ctx, by, string(req.Action)+" the rotation of "+req.Plugin, attempt)
}

// admitRequest refuses what the manager would not do, so that the caller learns of it
// at once. The manager decides for itself all the same, as the status can be behind.
func (s *Server) admitRequest(
	ctx context.Context, plugin *services.StoredPlugin, action types.RotationAction,
) (notices []string, _ error) {
	name := plugin.Metadata.Name
	status := plugin.Status.Rotation
	switch {
	case plugin.Paused:
		return nil, errPaused(name)
	case action == types.RotationStart:
		return s.admitStart(ctx, plugin)
	case action == types.RotationResume && !status.NeedsPerson:
		return nil, trace.BadParameter("the rotation of %s is not waiting for a person", name)
	case action == types.RotationResume && plugin.Status.Code == types.StatusUnauthorized:
		return nil, trace.BadParameter("plugin %q is unauthorized; give it a credential that works first", name)
	case action == types.RotationResume:
		return nil, nil
	}
	isPending := plugin.Rotating.Request.ID != status.Request
	if status.Step == "" && status.Obstacle == "" && !isPending {
		return nil, trace.BadParameter("plugin %q has no rotation to abandon", name)
	}
	method, err := s.methodInUse(ctx, plugin)
	if err == nil && lineup.HasAskedVendor(status.Step) && !method.Model.Overlaps() {
		return nil, trace.BadParameter("the vendor may already have replaced the credential of %s, "+
			"so this rotation cannot be abandoned; it ends by itself once the vendor shows which one works", name)
	}
	return nil, nil
}

func (s *Server) admitStart(ctx context.Context, plugin *services.StoredPlugin) (notices []string, _ error) {
	method, err := s.methodInUse(ctx, plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if code := plugin.Status.Code; code != types.StatusRunning && code != types.StatusStarting {
		return nil, trace.BadParameter("plugin %q is %s, and only a credential that works can make its successor. %s",
			plugin.Metadata.Name, code, plugin.Status.Message)
	}
	if !plugin.Policy().AtVendor { // Otherwise they were given when that was turned on.
		notices = noticesOf(method)
	}
	if status := plugin.Status.Rotation; status.NeedsPerson {
		notices = append(notices, "The rotation was waiting for a person, and this request ends that. The reason was: "+
			status.Obstacle)
	}
	return notices, nil
}

// methodInUse returns how the plugin's newest match is rotated, or why it cannot be.
func (s *Server) methodInUse(ctx context.Context, plugin *services.StoredPlugin) (types.RotationMethod, error) {
	if err := draft.RequireIntact(plugin); err != nil {
		return types.RotationMethod{}, trace.Wrap(err)
	}
	if plugin.Credentials.OAuth {
		return types.RotationMethod{}, trace.BadParameter(
			"plugin %q is connected by OAuth, so it has no static credential to rotate", plugin.Metadata.Name)
	}
	typ, err := s.registry.Get(plugin.Spec.Type)
	if err != nil {
		return types.RotationMethod{}, trace.Wrap(err)
	}
	newest, err := s.newestMatchOf(ctx, plugin, &draft.Draft{Plugin: plugin.Plugin})
	if err != nil {
		return types.RotationMethod{}, trace.Wrap(err)
	}
	rotator, err := typ.Rotator(newest.Kind, plugin.Policy())
	return rotator.RotationMethod, trace.Wrap(err)
}

// newestMatchOf returns the stored credential that the plugin would start on if it were as drafted.
func (s *Server) newestMatchOf(
	ctx context.Context, stored *services.StoredPlugin, as *draft.Draft,
) (types.CredentialInfo, error) {
	credentials, err := s.credentials.CredentialsOf(ctx, stored)
	if err != nil {
		return types.CredentialInfo{}, trace.Wrap(err)
	}
	for _, credential := range credentials {
		if !credential.Damaged && as.Selects(credential.Metadata.Labels) {
			return credential, nil
		}
	}
	return types.CredentialInfo{}, trace.BadParameter(
		"plugin %q has no credential to rotate; add one first", stored.Metadata.Name)
}

// noticesOf is what whoever has Plugsafe rotate a credential should know.
func noticesOf(method types.RotationMethod) []string {
	notices := []string{fmt.Sprintf("To rotate itself, the credential needs more than its daily work does. %s %s",
		method.Permission, method.Risk)}
	if !method.Model.Overlaps() {
		notices = append(notices, "Each rotation ends the old credential at once, for whatever else uses it too.")
	}
	return notices
}
