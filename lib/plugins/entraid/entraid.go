// Package entraid syncs the users of a Microsoft Entra ID tenant into the inventory.
package entraid

import (
	"context"
	"strconv"
	"strings"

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
					Help:        "Where the client secret is traded for a token.",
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
			Credentials: []types.CredentialKind{types.CredentialOAuthClientSecret},
			CredentialHelp: "Register an app, grant it the application permission " +
				"User.Read.All with admin consent, and copy a secret's value (not its ID) " +
				"from Certificates & secrets.",
		},
		Check: func(ctx context.Context, env *plugins.Env) error {
			_, _, err := plugins.Get[page](ctx, newAPI(env), usersURL(env, 1))
			return trace.Wrap(err)
		},
		Run: func(ctx context.Context, env *plugins.Env) error {
			api := newAPI(env)
			return plugins.Sync(ctx, env, func(ctx context.Context) ([]types.InventoryItem, error) {
				return users(ctx, api)
			})
		},
	}
}

type page struct {
	Next  string `json:"@odata.nextLink"`
	Users []struct {
		ID                string `json:"id"`
		UserPrincipalName string `json:"userPrincipalName"`
		DisplayName       string `json:"displayName"`
		Mail              string `json:"mail"`
		AccountEnabled    bool   `json:"accountEnabled"`
	} `json:"value"`
}

func usersURL(env *plugins.Env, top int) string {
	return strings.TrimSuffix(env.Settings["api_endpoint"], "/v1.0") +
		"/v1.0/users?$select=id,userPrincipalName,displayName,mail,accountEnabled&$top=" + strconv.Itoa(top)
}

func users(ctx context.Context, api *plugins.API) ([]types.InventoryItem, error) {
	var items []types.InventoryItem
	visited := map[string]bool{}
	// An empty page is not the end: only a missing link is.
	for next := usersURL(api.Env, 999); next != ""; {
		found, _, err := plugins.Get[page](ctx, api, next)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		if found.Users == nil || visited[next] {
			return nil, api.Malformed()
		}
		visited[next] = true
		next = found.Next
		for _, user := range found.Users {
			items = append(items, types.InventoryItem{
				Kind: "user",
				ID:   user.ID,
				Name: user.UserPrincipalName,
				Attributes: map[string]string{
					"display_name": user.DisplayName,
					"email":        user.Mail,
					"enabled":      strconv.FormatBool(user.AccountEnabled),
				},
			})
		}
	}
	return items, nil
}

func newAPI(env *plugins.Env) *plugins.API {
	tokenURL := env.Settings["login_endpoint"] + "/" + env.Settings["tenant_id"] + "/oauth2/v2.0/token"
	return &plugins.API{
		Env: env, Vendor: "Entra ID",
		Auth: &plugins.Auth{Login: map[types.CredentialKind]plugins.LoginFunc{
			types.CredentialOAuthClientSecret: plugins.ClientCredentials(tokenURL, false, env.Settings["scope"]),
		}},
		RejectedHint:  "Check that the secret has not expired, and that you copied its value and not its ID.",
		ForbiddenHint: "Grant the app the application permission User.Read.All, with admin consent.",
	}
}
