// Package gitlab syncs the members and projects of a GitLab group into the
// inventory, and rotates the access token with which it does that.
package gitlab

import (
	"context"
	"regexp"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// withAPIPath is an address that ends in the API's own path, which works too.
var withAPIPath = regexp.MustCompile(`^.*/api/v4$`)

// Type returns the plugin type "gitlab".
func Type() plugins.Type {
	endpoint := plugins.EndpointSetting("https://gitlab.com")
	endpoint.Title = "GitLab URL"
	endpoint.Help = "The address of your instance."
	group := types.Setting{
		Name:     "group",
		Title:    "Group",
		Help:     "Its full path, or its ID, which survives a move.",
		Example:  "acme/platform",
		Pattern:  `\w[\w.-]*(/\w[\w.-]*)*`,
		Required: true,
	}
	return plugins.Type{
		PluginType: types.PluginType{
			Name: "gitlab", Title: "GitLab", Summary: "Syncs a group's members and projects.",
			Settings:    []types.Setting{group, plugins.SyncIntervalSetting(), endpoint},
			Credentials: []types.CredentialKind{types.CredentialAPIToken},
			CredentialHelp: "Create a group, project or personal access token that can see the group, " +
				"with the scope read_api. Add the scope self_rotate if it is to rotate itself.",
		},
		Check: func(ctx context.Context, env *plugins.Env) error { return newGroup(env).check(ctx) },
		Run: func(ctx context.Context, env *plugins.Env) error {
			return trace.Wrap(plugins.SyncEach(ctx, env, newGroup(env).sync))
		},
		Expiry:      expiry,
		BaseAddress: withAPIPath.FindString,
		Rotators:    []plugins.Rotator{tokenRotator()},
	}
}

func newAPI(env *plugins.Env) *plugins.API {
	return &plugins.API{
		Env: env, Vendor: "GitLab", Auth: &plugins.Auth{TokenHeader: "PRIVATE-TOKEN"},
		RejectedHint:  "The token has expired, or was revoked or rotated. Create a new one and try again.",
		ForbiddenHint: "Create a token with the scope read_api, for a member of the group.",
	}
}

func baseURL(env *plugins.Env) string {
	return strings.TrimSuffix(env.Settings["api_endpoint"], "/api/v4") + "/api/v4"
}
