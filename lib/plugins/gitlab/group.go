package gitlab

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/linkheader"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	projectsQuery = "include_subgroups=true&with_shared=false&order_by=id&sort=asc"
	// listings is how often a sync starts over when a list shrinks under it.
	listings = 3
)

// errShrunk means that a list lost an entry between two pages. Pages are offsets, so
// that shifts them, and hides another entry that still exists.
var errShrunk = errors.New("the list shrank")

// group reads the lists of the group in a plugin's settings.
type group struct {
	api               *plugins.API
	members, projects string
}

func newGroup(env *plugins.Env) *group {
	base := baseURL(env) + "/groups/" + url.PathEscape(env.Settings["group"])
	g := &group{api: newAPI(env), members: base + "/members/all", projects: base + "/projects"}
	g.api.Classify = explainNotFound
	return g
}

func explainNotFound(reply *http.Response, _ []byte, verdict *types.VendorError) *types.VendorError {
	if reply.StatusCode == http.StatusNotFound {
		verdict.Message = "GitLab shows this token no such group (404)."
		verdict.Hint = "Check the settings group and api_endpoint, and that the token's user is a member."
	}
	return verdict
}

// check reads what a sync reads. It is also the probe after a lost swap, so it must
// stay off the paths that rotate: there, an old token revokes its successor.
func (g *group) check(ctx context.Context) error {
	if _, _, err := readPage[member](ctx, g.api, g.members+"?per_page=1"); err != nil {
		return trace.Wrap(err)
	}
	_, _, err := readPage[project](ctx, g.api, g.projects+"?per_page=1")
	return trace.Wrap(err)
}

func (g *group) sync(ctx context.Context, found *plugins.Listing) error {
	for range listings {
		if err := g.listOnce(ctx, found); !errors.Is(err, errShrunk) {
			return trace.Wrap(err)
		}
		found.Clear()
	}
	return g.api.Failure(types.VendorUnexpected, "shortened a list while it was being read, several times over")
}

func (g *group) listOnce(ctx context.Context, found *plugins.Listing) error {
	if err := addAll[member](ctx, g.api, g.members+"?per_page=100", found); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(addAll[project](ctx, g.api, g.projects+"?per_page=100&"+projectsQuery, found))
}

func addAll[R record](ctx context.Context, api *plugins.API, first string, found *plugins.Listing) error {
	lastTotal := 0
	return api.FollowLinks(first, func(address string) (string, error) {
		page, header, err := readPage[R](ctx, api, address)
		if err != nil {
			return "", trace.Wrap(err)
		}
		// Lists of over 10,000 come without a total.
		if total, err := strconv.Atoi(header.Get("X-Total")); err == nil {
			if total < lastTotal {
				return "", errShrunk
			}
			lastTotal = total
		}
		for _, entry := range page {
			if err := found.Add(ctx, entry.item()); err != nil {
				return "", trace.Wrap(err)
			}
		}
		return nextPage(address, header), nil
	})
}

// nextPage takes only the query from GitLab's link. The rest is the address that the
// instance believes it has, which behind a proxy is not the one that we reach.
func nextPage(current string, header http.Header) string {
	link := linkheader.Next(header)
	if link == "" {
		return ""
	}
	list, _, _ := strings.Cut(current, "?")
	_, query, _ := strings.Cut(link, "?")
	return list + "?" + query
}

func readPage[R record](ctx context.Context, api *plugins.API, address string) ([]R, http.Header, error) {
	page, header, err := plugins.Get[[]R](ctx, api, address)
	if err != nil {
		return nil, nil, trace.Wrap(err)
	}
	if page == nil || slices.ContainsFunc(page, R.lacksID) {
		return nil, nil, api.Malformed()
	}
	return page, header, nil
}
