package auth

import (
	"context"
	"slices"

	"github.com/gravitational/trace"
	"google.golang.org/grpc/metadata"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/closed"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// permission completes the sentence "the caller may not …".
type permission string

const (
	writePlugins    permission = "write plugins and credentials"
	deletePlugins   permission = "delete plugins and credentials"
	deleteInventory permission = "accept deletions from an inventory"
	operatePlugins  permission = "check, sync, pause or resume plugins"
	readSecrets     permission = "read this credential"
	readAssist      permission = "read Assist's credentials"
	readState       permission = "read plugins, inventory and the audit log"
	verifyLog       permission = "verify the whole audit log"
	beThemselves    permission = "ask who they are"
	signPeopleIn    permission = "sign people in"
	administer      permission = "administer users, identities, keys and the store"
)

// access is the whole of the rules. What it does not grant is denied.
var access = map[permission][]types.Role{
	writePlugins:    {types.RoleProxy, types.RoleEditor},
	deletePlugins:   {types.RoleAdmin, types.RoleProxy, types.RoleEditor},
	deleteInventory: {types.RoleAdmin, types.RoleProxy, types.RoleEditor},
	operatePlugins:  {types.RoleAdmin, types.RoleProxy, types.RoleEditor},
	readSecrets:     {types.RoleAdmin},
	readAssist:      {types.RoleAdmin, types.RoleProxy},
	readState:       {types.RoleAdmin, types.RoleProxy, types.RoleEditor, types.RoleAuditor},
	verifyLog:       {types.RoleAdmin, types.RoleProxy, types.RoleEditor, types.RoleAuditor},
	beThemselves:    {types.RoleAdmin, types.RoleProxy, types.RoleEditor, types.RoleAuditor},
	signPeopleIn:    {types.RoleAdmin, types.RoleProxy},
	administer:      {types.RoleAdmin},
}

// confinable are the permissions that can be limited to some plugins; see scope.go.
// A caller who has a scope has no others, whatever their role.
var confinable = []permission{writePlugins, deletePlugins, deleteInventory, operatePlugins, readState, beThemselves}

func (c Caller) may(p permission) bool {
	fitsScope := c.Scope == nil || slices.Contains(confinable, p)
	return fitsScope && slices.Contains(access[p], c.Role)
}

// ServerWithRoles is the API for one caller. Its methods are those of the gRPC
// client, which documents them.
type ServerWithRoles struct {
	closed.Marker
	server *Server
	caller actor
	// inProcess is false for one gRPC call, whose caller is complete.
	inProcess bool
}

var (
	_ services.Plugins                 = (*ServerWithRoles)(nil)
	_ services.PluginStaticCredentials = (*ServerWithRoles)(nil)
	_ events.Log                       = (*ServerWithRoles)(nil)
)

// WithRoles returns the API in process, with the same checks and audit events
// as over gRPC.
func (s *Server) WithRoles(caller Caller) *ServerWithRoles {
	return &ServerWithRoles{server: s, caller: actor{Caller: caller}, inProcess: true}
}

// actor returns who makes a call. In process, a proxy names a person as it would
// over gRPC, with client.OnBehalfOf.
func (a *ServerWithRoles) actor(ctx context.Context) actor {
	if !a.inProcess {
		return a.caller
	}
	outgoing, _ := metadata.FromOutgoingContext(ctx)
	return a.caller.speakingFor(outgoing.Get)
}

func (a *ServerWithRoles) authorize(ctx context.Context, p permission, name string) error {
	if a.caller.may(p) {
		return nil
	}
	return a.deny(ctx, p, name)
}

// deny records a denial. Its words do not depend on whether name exists.
func (a *ServerWithRoles) deny(ctx context.Context, p permission, name string) error {
	err := trace.AccessDenied("access denied: role %q may not %s", a.caller.Role, p)
	if slices.Contains(access[p], a.caller.Role) {
		err = trace.AccessDenied("access denied: a caller who is confined to labels may not %s", p)
	}
	denial := types.Event{Type: events.AccessDenied, Name: name, Message: err.Error()}
	by := a.actor(ctx)
	a.server.recordDenial(ctx, sourceOf(by.audited()), by, denial)
	return err
}

// authorizeRead allows a read of secrets, and returns the reader to make it with.
// For a caller who has only the RFD's exception, that is confined to the Assist
// plugin; owns says whether that plugin has what was asked for.
func (a *ServerWithRoles) authorizeRead(
	ctx context.Context, name string, owns func(*services.StoredPlugin) bool,
) (services.CredentialReader, error) {
	if a.caller.may(readSecrets) {
		return a.server.credentials, nil
	}
	if !a.caller.may(readAssist) {
		return nil, a.deny(ctx, readSecrets, name)
	}
	assist, err := a.server.plugins.GetPluginSpec(ctx, types.AssistName)
	if err != nil && !trace.IsNotFound(err) {
		return nil, trace.Wrap(err)
	}
	isAssists := err == nil && assist.Spec.Type == types.AssistType && owns(assist)
	if !isAssists {
		return nil, a.deny(ctx, readSecrets, name)
	}
	if err := a.server.allow(ctx, a.actor(ctx), "uses of Assist"); err != nil {
		return nil, trace.Wrap(err)
	}
	return a.server.credentials.OwnedBy(assist), nil
}
