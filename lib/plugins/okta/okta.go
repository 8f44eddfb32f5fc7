// Package okta syncs an Okta org's users, groups and memberships into the inventory.
package okta

import (
	"context"
	"regexp"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Type returns the plugin type "okta".
func Type() plugins.Type {
	return plugins.Type{
		PluginType: types.PluginType{
			Name: "okta", Title: "Okta", Summary: "Syncs users, groups and memberships.",
			Settings: []types.Setting{{
				Name: "org_url", Title: "Org URL", Help: "Your org's address, without -admin in it.",
				Example: "https://acme.okta.com", Kind: types.SettingURL, Required: true, Destination: true,
			}, plugins.SyncIntervalSetting()},
			Credentials: []types.CredentialKind{types.CredentialAPIToken, types.CredentialPrivateKey},
			CredentialHelp: "In the Admin Console, open Security › API › Tokens. " +
				"A token has its creator's rights; a read-only administrator is enough. " +
				"A token cannot rotate itself, as Okta has no call that makes one. " +
				"The key of an API Services app can: register its public half, " +
				"grant the app okta.users.read and okta.groups.read, and give it an admin role.",
		},
		Check: func(ctx context.Context, env *plugins.Env) error { return newSyncClient(env).check(ctx) },
		Run: func(ctx context.Context, env *plugins.Env) error {
			return plugins.SyncEach(ctx, env, newSyncClient(env).sync)
		},
		BaseAddress: orgAddress,
		Rotators:    []plugins.Rotator{keyRotator()},
	}
}

// adminHost is that of an org's Admin Console, whose address people have before them.
var adminHost = regexp.MustCompile(`^(https?://[^./]+)-admin(\.[^/]+)`)

// orgAddress is empty for any other host.
func orgAddress(typed string) string {
	if parts := adminHost.FindStringSubmatch(typed); parts != nil {
		return parts[1] + parts[2]
	}
	return ""
}

func newSyncClient(env *plugins.Env) *client {
	return newClient(env, needs{
		scopes:   []string{"okta.users.read", "okta.groups.read"},
		roleHint: "Give the app an admin role that can read users and groups, such as read-only administrator.",
	})
}

// check reads what a sync reads, so that a missing permission shows at once. That
// suits a service app too, which has no user of its own to ask about.
func (c *client) check(ctx context.Context) error {
	if _, _, err := readPage[user](ctx, c, c.base+"/users?limit=1"); err != nil {
		return trace.Wrap(err)
	}
	_, _, err := readPage[group](ctx, c, c.base+"/groups?limit=1")
	return trace.Wrap(err)
}
