// Package jupyterhub is an example of a plugin type whose credential rotates itself.
// It keeps an inventory of a hub's users. Its tests run against the real server.
package jupyterhub

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Type returns the plugin type "jupyterhub".
func Type() plugins.Type {
	endpoint := plugins.EndpointSetting("")
	endpoint.Example = "https://hub.example.com/hub/api"
	return plugins.Type{
		PluginType: types.PluginType{
			Name: "jupyterhub", Title: "JupyterHub", Summary: "Keeps an inventory of a hub's users.",
			Settings:    []types.Setting{endpoint, plugins.SyncIntervalSetting()},
			Credentials: []types.CredentialKind{types.CredentialAPIToken},
			CredentialHelp: "Use a token with the scopes list:users and read:users, of a user who exists for " +
				"Plugsafe alone. Do not put it in the hub's api_tokens, as each restart brings those back.",
		},
		Check: func(ctx context.Context, env *plugins.Env) error {
			_, err := signIn(ctx, env)
			return err
		},
		Run: func(ctx context.Context, env *plugins.Env) error {
			return plugins.SyncEach(ctx, env, func(ctx context.Context, found *plugins.Listing) error {
				return listUsers(ctx, env, found)
			})
		},
		Rotators: []plugins.Rotator{rotator()},
	}
}

// hub is the API, and the owner of the token in use.
type hub struct {
	api   *plugins.API
	url   string
	owner owner
}

// owner is a user or a service. The scopes are those of the token.
type owner struct {
	Kind, Name string
	Scopes     []string
}

// signIn comes before any other call. JupyterHub answers 403 both to a bad token and to
// one that lacks a scope, but any good token may ask for its owner.
func signIn(ctx context.Context, env *plugins.Env) (*hub, error) {
	h := &hub{url: env.Settings["api_endpoint"], api: &plugins.API{
		Env: env, Vendor: "JupyterHub", Auth: &plugins.Auth{TokenPrefix: "token "},
		// Without this, a long list is cut short, and the reply does not say so.
		Header:        http.Header{"Accept": {"application/jupyterhub-pagination+json"}},
		ForbiddenHint: "The token needs the scopes list:users and read:users, and tokens to rotate itself.",
	}}
	asking := *h.api
	asking.Classify = func(_ *http.Response, _ []byte, verdict *types.VendorError) *types.VendorError {
		if verdict == nil || verdict.Reason != types.VendorForbidden {
			return verdict
		}
		rejection := h.api.Failure(types.VendorRejected, "rejected the token (403)")
		rejection.Status = verdict.Status
		return rejection
	}
	var err error
	if h.owner, _, err = plugins.Get[owner](ctx, &asking, h.url+"/user"); err != nil {
		return nil, err
	}
	if h.owner.Name == "" {
		return nil, h.api.Malformed()
	}
	return h, nil
}

type user struct {
	Name          string
	Admin         bool
	Groups, Roles []string
}

type userPage struct {
	Items      []user
	Pagination *struct{ Next *struct{ Offset int } } `json:"_pagination"`
}

func listUsers(ctx context.Context, env *plugins.Env, found *plugins.Listing) error {
	h, err := signIn(ctx, env)
	if err != nil {
		return err
	}
	return h.api.FollowLinks(h.url+"/users", func(url string) (next string, _ error) {
		page, _, err := plugins.Get[userPage](ctx, h.api, url)
		if err != nil {
			return "", err
		}
		if page.Pagination == nil {
			return "", h.api.Malformed()
		}
		for _, u := range page.Items {
			if err := found.Add(ctx, u.item()); err != nil {
				return "", err
			}
		}
		if page.Pagination.Next == nil {
			return "", nil
		}
		// The hub's own link has the address that it sees behind its proxy.
		return fmt.Sprintf("%s/users?offset=%d", h.url, page.Pagination.Next.Offset), nil
	})
}

func (u user) item() types.InventoryItem {
	return types.InventoryItem{Kind: "user", ID: u.Name, Name: u.Name, Attributes: map[string]string{
		"admin":  strconv.FormatBool(u.Admin),
		"groups": strings.Join(u.Groups, ", "),
		"roles":  strings.Join(u.Roles, ", "),
	}}
}
