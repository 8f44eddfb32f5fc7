// Package entraid syncs the users of a Microsoft Entra ID tenant into the inventory.
package entraid

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Type returns the plugin type "entra-id".
func Type() plugins.Type {
	return plugins.Type{
		PluginType: types.PluginType{
			Name: "entra-id", Title: "Microsoft Entra ID", Summary: "Syncs users.",
			Settings: []types.Setting{
				{
					Name:        "tenant_id",
					Title:       "Tenant",
					Help:        "The directory's ID or its domain.",
					Example:     "acme.onmicrosoft.com",
					Pattern:     `[A-Za-z0-9][A-Za-z0-9.-]*`,
					Required:    true,
					Destination: true,
				},
				plugins.SyncIntervalSetting(),
				plugins.EndpointSetting("https://graph.microsoft.com"),
				{
					Name:        "login_endpoint",
					Title:       "Login endpoint",
					Help:        "Where the credential is traded for a token.",
					Kind:        types.SettingURL,
					Default:     "https://login.microsoftonline.com",
					Destination: true,
				},
				{
					Name:    "scope",
					Title:   "Scope",
					Help:    "It differs in national clouds.",
					Default: "https://graph.microsoft.com/.default",
				},
			},
			Credentials: []types.CredentialKind{types.CredentialOAuthClientSecret, types.CredentialPrivateKey},
			CredentialHelp: "Register an app, grant it the application permission " +
				"User.Read.All with admin consent, and copy a secret's value (not its ID) " +
				"from Certificates & secrets. Or upload a certificate there, and give it with its RSA key.",
		},
		Check: func(ctx context.Context, env *plugins.Env) error {
			_, err := readPage(ctx, newAPI(env), usersURL(env, 1))
			return trace.Wrap(err)
		},
		Run: func(ctx context.Context, env *plugins.Env) error {
			api := newAPI(env)
			return plugins.SyncEach(ctx, env, func(ctx context.Context, found *plugins.Listing) error {
				return listUsers(ctx, api, found)
			})
		},
		Expiry:   expiry,
		Rotators: []plugins.Rotator{secretRotator(), certificateRotator()},
	}
}
