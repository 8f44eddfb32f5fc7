package auth

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
)

// A caller with a [types.Scope] is checked twice. The access wrapper refuses a plugin
// that is out of scope, and records that. A write checks again on the very read that it
// is guarded on, in [Server.readToEdit] or in storage, as labels can change in between.

// authorizeOn is [ServerWithRoles.authorize] for a call about an existing plugin.
func (a *ServerWithRoles) authorizeOn(ctx context.Context, p permission, plugin string) error {
	if err := a.authorize(ctx, p, plugin); err != nil {
		return trace.Wrap(err)
	}
	return a.requireInScope(ctx, "plugin", plugin, plugin)
}

// authorizeOnCredential is that for a call about an existing credential.
func (a *ServerWithRoles) authorizeOnCredential(ctx context.Context, p permission, name string) error {
	if err := a.authorize(ctx, p, name); err != nil || a.caller.Scope == nil {
		return trace.Wrap(err)
	}
	found, _, err := a.server.credentials.ListPluginStaticCredentials(ctx, types.CredentialQuery{Name: name})
	if err != nil && !trace.IsNotFound(err) {
		return trace.Wrap(err)
	}
	if name == "" || len(found) == 0 {
		return a.notInScope("credential", name)
	}
	return a.requireInScope(ctx, "credential", name, found[0].Plugin)
}

// authorizeOnCredentials is that for a list, which is of one credential, one plugin's or all.
func (a *ServerWithRoles) authorizeOnCredentials(ctx context.Context, query types.CredentialQuery) error {
	switch {
	case query.Name != "":
		return a.authorizeOnCredential(ctx, readState, query.Name)
	case query.Plugin != "":
		return a.authorizeOn(ctx, readState, query.Plugin)
	}
	return a.authorize(ctx, readState, "")
}

// requireInScope refuses something of plugin in words that do not tell whether it exists.
func (a *ServerWithRoles) requireInScope(ctx context.Context, kind, name, plugin string) error {
	if a.caller.Scope == nil {
		return nil
	}
	stored, err := a.server.plugins.GetPluginSpec(ctx, plugin)
	switch {
	case trace.IsNotFound(err):
		return a.notInScope(kind, name)
	case err != nil:
		return trace.Wrap(err)
	case a.caller.Scope.Admits(stored.Metadata.Labels):
		return nil
	}
	by := a.actor(ctx)
	a.server.recordDenial(ctx, sourceOf(by.audited()), by, types.Event{
		Type:    events.AccessDenied,
		Name:    name,
		Plugin:  plugin,
		Message: fmt.Sprintf("%s %s is outside their labels, %s", kind, name, a.caller.Scope),
	})
	return a.notInScope(kind, name)
}

func (a *ServerWithRoles) notInScope(kind, name string) error {
	return trace.NotFound("there is no %s %q within the labels to which %q is confined, %s",
		kind, name, a.caller.Name, a.caller.Scope)
}

// scopeError refuses a write that would reach beyond its caller's scope.
type scopeError struct{ message string }

func (e *scopeError) Error() string { return e.message }

// Unwrap gives the error its trace kind.
func (e *scopeError) Unwrap() error { return &trace.AccessDeniedError{Message: e.message} }

func outOfScope(scope *types.Scope, why string) error {
	return &scopeError{fmt.Sprintf("access denied: the caller is confined to the labels %s, and %s", scope, why)}
}

// recordIfOutOfScope audits that as a denial of the operation that subject names.
func (s *Server) recordIfOutOfScope(ctx context.Context, by actor, subject string, err error) {
	if refusal, ok := errors.AsType[*scopeError](err); ok {
		denial := types.Event{Type: events.AccessDenied, Name: subject, Message: refusal.message}
		s.recordDenial(ctx, sourceOf(by.audited()), by, denial)
	}
}

// checkScope keeps a write from taking a plugin out of scope, or reaching beyond it.
func (p *plan) checkScope(scope *types.Scope) error {
	if scope == nil {
		return nil
	}
	isSetting := func(field string) bool { return strings.HasPrefix(field, "spec.settings.") }
	choosesSettings := p.draft.IsNew || slices.ContainsFunc(p.draft.Edited, isSetting)
	switch {
	case !scope.Admits(p.draft.Plugin.Metadata.Labels):
		return outOfScope(scope, "the plugin's metadata.labels must hold them")
	case choosesSettings && p.tellsOfOthers():
		return outOfScope(scope, "this plugin tells its vendor of all plugins, as Assist and those that deliver "+
			"events do. The caller can rotate its credential, but not create it or change its settings")
	}
	return nil
}

// tellsOfOthers holds for a plugin whose vendor hears of all plugins.
func (p *plan) tellsOfOthers() bool {
	isEvents := func(setting types.Setting) bool { return setting.Name == plugins.EventsSetting().Name }
	return p.draft.Plugin.Metadata.Name == types.AssistName || slices.ContainsFunc(p.typ.Settings, isEvents)
}

// readToEdit reads the plugin that a write is about. To a caller whose scope it is
// outside, it is a name that is taken.
func (s *Server) readToEdit(ctx context.Context, scope *types.Scope, name string) (*services.StoredPlugin, error) {
	stored, err := s.plugins.GetPluginSpec(ctx, name)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if !scope.Admits(stored.Metadata.Labels) {
		return nil, outOfScope(scope, fmt.Sprintf("the name %q is taken outside them", name))
	}
	return stored, nil
}
