// Package googleworkspace syncs the users, groups and memberships of a Google
// Workspace into the inventory, and rotates the key with which it does that.
//
// The key belongs to a service account, which logs in in two ways. For the directory
// it acts as an administrator, by domain-wide delegation. For its keys it acts as itself.
package googleworkspace

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Type returns the plugin type "google-workspace".
func Type() plugins.Type {
	return plugins.Type{
		PluginType: types.PluginType{
			Name: "google-workspace", Title: "Google Workspace", Summary: "Syncs users, groups and memberships.",
			Settings:    settings(),
			Credentials: []types.CredentialKind{types.CredentialPrivateKey},
			CredentialHelp: "Use the key file of a service account whose project has the Admin SDK API enabled. " +
				"In the Admin console, give the account domain-wide delegation for the scopes " +
				"admin.directory.user.readonly and admin.directory.group.readonly.",
		},
		Check: func(ctx context.Context, env *plugins.Env) error { return newDirectory(env).check(ctx) },
		Run: func(ctx context.Context, env *plugins.Env) error {
			return trace.Wrap(plugins.SyncEach(ctx, env, newDirectory(env).sync))
		},
		Expiry:   expiry,
		Rotators: []plugins.Rotator{keyRotator()},
	}
}

func settings() []types.Setting {
	admin := types.Setting{
		Name:     "admin_email",
		Title:    "Administrator",
		Help:     "The user whom the service account acts as. They must be allowed to read users and groups.",
		Example:  "admin@example.com",
		Pattern:  `[^@\s]+@[^@\s]+`,
		Required: true,
	}
	directory := plugins.EndpointSetting("https://admin.googleapis.com")
	directory.Help = "Where users and groups are read."

	login := plugins.EndpointSetting("https://oauth2.googleapis.com")
	login.Name = "login_endpoint"
	login.Title = "Login endpoint"
	login.Help = "Where a signature is traded for a token. The token_uri in a key file is never used."

	iam := plugins.EndpointSetting("https://iam.googleapis.com")
	iam.Name = "iam_endpoint"
	iam.Title = "IAM endpoint"
	iam.Help = "Where the service account's keys are read and rotated."

	return []types.Setting{admin, plugins.SyncIntervalSetting(), directory, login, iam}
}
