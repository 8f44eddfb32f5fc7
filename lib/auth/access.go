package auth

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// permission completes the sentence "the caller may not …".
type permission string

const (
	writePlugins  permission = "write plugins and credentials"
	deletePlugins permission = "delete plugins and credentials"
	readSecrets   permission = "read this credential"
	readAssist    permission = "read Assist's credentials"
	readState     permission = "read plugins, inventory and the audit log"
	signPeopleIn  permission = "sign people in"
	administer    permission = "administer users, identities, keys and the store"
)

// access is the whole of the rules. What it does not grant is denied.
var access = map[permission]map[types.Role]bool{
	writePlugins:  {types.RoleProxy: true},
	deletePlugins: {types.RoleAdmin: true, types.RoleProxy: true},
	readSecrets:   {types.RoleAdmin: true},
	readAssist:    {types.RoleAdmin: true, types.RoleProxy: true},
	readState:     {types.RoleAdmin: true, types.RoleProxy: true},
	signPeopleIn:  {types.RoleAdmin: true, types.RoleProxy: true},
	administer:    {types.RoleAdmin: true},
}

// ServerWithRoles is the API for one caller. Its methods are those of the gRPC
// client, which documents them.
type ServerWithRoles struct {
	server *Server
	actor  actor
}

var (
	_ services.Plugins                 = (*ServerWithRoles)(nil)
	_ services.PluginStaticCredentials = (*ServerWithRoles)(nil)
	_ events.Log                       = (*ServerWithRoles)(nil)
)

// WithRoles returns the API in process, with the same checks and audit events
// as over gRPC.
func (s *Server) WithRoles(caller Caller) *ServerWithRoles {
	return &ServerWithRoles{server: s, actor: actor{Caller: caller}}
}

func (a *ServerWithRoles) authorize(ctx context.Context, p permission, name string) error {
	if access[p][a.actor.Role] {
		return nil
	}
	return a.deny(ctx, p, name)
}

// deny records a denial. Its words do not depend on whether name exists.
func (a *ServerWithRoles) deny(ctx context.Context, p permission, name string) error {
	err := trace.AccessDenied("access denied: role %q may not %s", a.actor.Role, p)
	denial := types.Event{Type: events.AccessDenied, Name: name, Message: err.Error()}
	a.server.recordDenial(ctx, a.actor.Name, a.actor, denial)
	return err
}

// authorizeRead allows a read of secrets, and returns the reader to make it with.
// For a caller who has only the RFD's exception, that is confined to the Assist
// plugin; owns says whether that plugin has what was asked for.
func (a *ServerWithRoles) authorizeRead(
	ctx context.Context, name string, owns func(*services.StoredPlugin) bool,
) (services.CredentialReader, error) {
	if access[readSecrets][a.actor.Role] {
		return a.server.credentials, nil
	}
	if !access[readAssist][a.actor.Role] {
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
	return a.server.credentials.OwnedBy(assist), nil
}
