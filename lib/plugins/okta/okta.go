// Package okta syncs an Okta org's users, groups and memberships into the inventory.
package okta

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"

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
			Credentials: []types.CredentialKind{types.CredentialAPIToken},
			CredentialHelp: "In the Admin Console, open Security › API › Tokens. " +
				"A token has its creator's rights; a read-only administrator is enough.",
		},
		Check: func(ctx context.Context, env *plugins.Env) error { return newClient(env).check(ctx) },
		Run: func(ctx context.Context, env *plugins.Env) error {
			return plugins.Sync(ctx, env, newClient(env).inventory)
		},
	}
}

const deprovisioned = "DEPROVISIONED"

type user struct {
	ID      string `json:"id"`
	Status  string `json:"status"`
	Profile struct {
		Login      string `json:"login"`
		Email      string `json:"email"`
		FirstName  string `json:"firstName"`
		LastName   string `json:"lastName"`
		Department string `json:"department"`
		Title      string `json:"title"`
	} `json:"profile"`
}

type group struct {
	ID      string `json:"id"`
	Type    string `json:"type"`
	Profile struct {
		Name        string `json:"name"`
		Description string `json:"description"`
	} `json:"profile"`
}

// check reads what a sync reads, so that a missing permission shows at once.
func (c *client) check(ctx context.Context) error {
	if _, _, err := plugins.Get[[]user](ctx, c.api, c.base+"/users?limit=1"); err != nil {
		return trace.Wrap(err)
	}
	_, _, err := plugins.Get[[]group](ctx, c.api, c.base+"/groups?limit=1")
	return trace.Wrap(err)
}

func (c *client) inventory(ctx context.Context) ([]types.InventoryItem, error) {
	// The plain list omits deprovisioned users. They come second, so that
	// someone who is deactivated meanwhile is in one list or the other.
	users := map[string]types.InventoryItem{}
	for _, filter := range []string{"", "&filter=" + url.QueryEscape(`status eq "`+deprovisioned+`"`)} {
		found, err := list[user](ctx, c, "/users?limit=200"+filter)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		for _, u := range found {
			users[u.ID] = types.InventoryItem{
				Kind: "user",
				ID:   u.ID,
				Name: u.Profile.Login,
				Attributes: map[string]string{
					"status":     u.Status,
					"email":      u.Profile.Email,
					"first_name": u.Profile.FirstName,
					"last_name":  u.Profile.LastName,
					"department": u.Profile.Department,
					"title":      u.Profile.Title,
				},
			}
		}
	}
	items := slices.Collect(maps.Values(users))

	groups, err := list[group](ctx, c, "/groups?limit=200")
	if err != nil {
		return nil, trace.Wrap(err)
	}
	for _, g := range groups {
		members, err := list[user](ctx, c, "/groups/"+url.PathEscape(g.ID)+"/users?limit=200")
		if failure, ok := errors.AsType[*types.VendorError](err); ok && failure.Status == http.StatusNotFound {
			continue // The group was deleted during the sync.
		} else if err != nil {
			return nil, trace.Wrap(err)
		}
		items = append(items, types.InventoryItem{
			Kind: "group",
			ID:   g.ID,
			Name: g.Profile.Name,
			Attributes: map[string]string{
				"type":        g.Type,
				"description": g.Profile.Description,
			},
		})
		for _, member := range members {
			if member.Status != deprovisioned {
				items = append(items, types.InventoryItem{
					Kind:       "membership",
					ID:         g.ID + ":" + member.ID,
					Name:       member.Profile.Login + " in " + g.Profile.Name,
					Attributes: map[string]string{"group": g.ID, "user": member.ID},
				})
			}
		}
	}
	return items, nil
}
