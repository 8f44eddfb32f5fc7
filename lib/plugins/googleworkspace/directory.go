package googleworkspace

import (
	"context"
	"errors"
	"net/url"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	userScope  = scopePrefix + "admin.directory.user.readonly"
	groupScope = scopePrefix + "admin.directory.group.readonly"

	usersPath  = "/users?customer=my_customer"
	groupsPath = "/groups?customer=my_customer"
)

type directory struct {
	api  *plugins.API
	base string
}

func newDirectory(env *plugins.Env) *directory {
	asAdmin := grant{Scope: userScope + " " + groupScope, Subject: env.Settings["admin_email"]}
	return &directory{
		api:  newAPI(env, asAdmin, "Set admin_email to an administrator who can read users and groups."),
		base: env.Settings["api_endpoint"] + "/admin/directory/v1",
	}
}

// check reads what a sync reads, so that a missing permission shows at once.
func (d *directory) check(ctx context.Context) error {
	if _, err := readPage[user](ctx, d.api, d.base+usersPath+"&maxResults=1"); err != nil {
		return trace.Wrap(err)
	}
	_, err := readPage[group](ctx, d.api, d.base+groupsPath+"&maxResults=1")
	return trace.Wrap(err)
}

func (d *directory) sync(ctx context.Context, found *plugins.Listing) error {
	err := each(ctx, d.api, d.base+usersPath+"&maxResults=500", func(u user) error {
		return trace.Wrap(found.Add(ctx, u.item()))
	})
	if err != nil {
		return trace.Wrap(err)
	}
	// The groups come first, as a page token may not last through all their members.
	var groups []group
	err = each(ctx, d.api, d.base+groupsPath+"&maxResults=200", func(g group) error {
		groups = append(groups, group{ID: g.ID, Email: g.Email})
		return trace.Wrap(found.Add(ctx, g.item()))
	})
	if err != nil {
		return trace.Wrap(err)
	}
	for _, g := range groups {
		if err := d.addMembers(ctx, g, found); err != nil {
			return trace.Wrap(err)
		}
	}
	return nil
}

func (d *directory) addMembers(ctx context.Context, g group, found *plugins.Listing) error {
	path := "/groups/" + url.PathEscape(g.ID) + "/members?maxResults=200"
	err := each(ctx, d.api, d.base+path, func(m member) error {
		return trace.Wrap(found.Add(ctx, m.item(g)))
	})
	if errors.Is(err, errNoSuchResource) {
		return nil // The group was deleted meanwhile, and goes with the next sync.
	}
	return trace.Wrap(err)
}

func each[R record](ctx context.Context, api *plugins.API, first string, visit func(R) error) error {
	return api.FollowLinks(first, func(address string) (string, error) {
		page, err := readPage[R](ctx, api, address)
		if err != nil {
			return "", trace.Wrap(err)
		}
		for _, found := range page.records() {
			if err := visit(found); err != nil {
				return "", trace.Wrap(err)
			}
		}
		if page.NextToken == "" {
			return "", nil
		}
		return first + "&pageToken=" + url.QueryEscape(page.NextToken), nil
	})
}

// readPage knows a list by its kind, as Google leaves the array out of an empty one.
func readPage[R record](ctx context.Context, api *plugins.API, address string) (page[R], error) {
	found, _, err := plugins.Get[page[R]](ctx, api, address)
	if err != nil {
		return page[R]{}, trace.Wrap(err)
	}
	var sample R
	if found.Kind != sample.listKind() || slices.ContainsFunc(found.records(), R.lacksID) {
		return page[R]{}, api.Malformed()
	}
	return found, nil
}
