package entraid

import (
	"context"
	"slices"
	"strconv"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

type page struct {
	Next  string `json:"@odata.nextLink"`
	Users []user `json:"value"`
}

type user struct {
	ID                string `json:"id"`
	UserPrincipalName string `json:"userPrincipalName"`
	DisplayName       string `json:"displayName"`
	Mail              string `json:"mail"`
	AccountEnabled    bool   `json:"accountEnabled"`
}

func (u user) item() types.InventoryItem {
	return types.InventoryItem{
		Kind: "user",
		ID:   u.ID,
		Name: u.UserPrincipalName,
		Attributes: map[string]string{
			"display_name": u.DisplayName,
			"email":        u.Mail,
			"enabled":      strconv.FormatBool(u.AccountEnabled),
		},
	}
}

func usersURL(env *plugins.Env, top int) string {
	return graphURL(env) +
		"/users?$select=id,userPrincipalName,displayName,mail,accountEnabled&$top=" + strconv.Itoa(top)
}

// listUsers goes on past an empty page: only a missing link is the end.
func listUsers(ctx context.Context, api *plugins.API, found *plugins.Listing) error {
	return api.FollowLinks(usersURL(api.Env, 999), func(url string) (string, error) {
		page, err := readPage(ctx, api, url)
		if err != nil {
			return "", trace.Wrap(err)
		}
		for _, user := range page.Users {
			if err := found.Add(ctx, user.item()); err != nil {
				return "", trace.Wrap(err)
			}
		}
		return page.Next, nil
	})
}

func readPage(ctx context.Context, api *plugins.API, url string) (page, error) {
	found, _, err := plugins.Get[page](ctx, api, url)
	if err != nil {
		return page{}, trace.Wrap(err)
	}
	if found.Users == nil || slices.ContainsFunc(found.Users, func(u user) bool { return u.ID == "" }) {
		return page{}, api.Malformed()
	}
	return found, nil
}
