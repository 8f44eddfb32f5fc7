package okta

import (
	"context"
	"net/http"
	"regexp"
	"strconv"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// rateWindow is the length of Okta's rate-limit windows.
const rateWindow = time.Minute

type client struct {
	api  *plugins.API
	base string
}

func newClient(env *plugins.Env) *client {
	c := &client{base: env.Settings["org_url"] + "/api/v1"}
	c.api = &plugins.API{
		Env: env, Vendor: "Okta", Auth: &plugins.Auth{TokenPrefix: "SSWS "},
		RejectedHint: "Okta revokes a token after 30 days without use, " +
			"and when its creator is deactivated. Create a new one and try again.",
		ForbiddenHint: "A token has its creator's rights. Create it as an administrator who can read users and groups.",
		Classify: func(reply *http.Response, _ []byte, verdict *types.VendorError) *types.VendorError {
			if reply.StatusCode == http.StatusTooManyRequests {
				verdict.RetryAfter = c.untilReset(reply.Header)
			}
			return verdict
		},
	}
	return c
}

// untilReset measures against the reply's own date, as our clock may differ from Okta's.
func (c *client) untilReset(header http.Header) time.Duration {
	reset, err := strconv.ParseInt(header.Get("X-Rate-Limit-Reset"), 10, 64)
	if err != nil {
		return 0
	}
	now, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		now = c.api.Env.Clock.Now()
	}
	return max(time.Unix(reset, 0).Sub(now), 0) + time.Second
}

// list reads every page of a list.
func list[T any](ctx context.Context, c *client, path string) ([]T, error) {
	var all []T
	visited := map[string]bool{}
	for next := c.base + path; next != ""; {
		page, header, err := plugins.Get[[]T](ctx, c.api, next)
		if err != nil {
			return nil, trace.Wrap(err)
		}
		if page == nil || visited[next] {
			return nil, c.api.Malformed()
		}
		visited[next] = true
		all, next = append(all, page...), nextLink(header)
		// Okta reports each refusal to the org's administrators, so stop short of one.
		if header.Get("X-Rate-Limit-Remaining") == "0" {
			if err := c.api.Env.Sleep(ctx, min(c.untilReset(header), rateWindow+time.Second)); err != nil {
				return nil, trace.Wrap(err)
			}
		}
	}
	return all, nil
}

var nextPattern = regexp.MustCompile(`<([^>]*)>[^<]*;\s*rel="?next\b`)

// nextLink looks at every Link line: Okta sends "self" and "next" on separate
// ones, and a proxy may join them.
func nextLink(header http.Header) string {
	for _, line := range header.Values("Link") {
		if match := nextPattern.FindStringSubmatch(line); match != nil {
			return match[1]
		}
	}
	return ""
}
