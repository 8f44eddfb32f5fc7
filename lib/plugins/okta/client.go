package okta

import (
	"bytes"
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/linkheader"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// rateWindow is the length of Okta's rate-limit windows.
const rateWindow = time.Minute

type client struct {
	api  *plugins.API
	base string

	needs needs
	// nonce is the last that Okta gave for DPoP proofs. It is good for days.
	nonce string
}

// needs is what a service app must have been given for a client's calls.
type needs struct {
	scopes   []string
	roleHint string
}

func newClient(env *plugins.Env, needs needs) *client {
	c := &client{base: env.Settings["org_url"] + "/api/v1", needs: needs}
	c.api = &plugins.API{
		Env: env, Vendor: "Okta",
		Auth: &plugins.Auth{
			TokenPrefix: "SSWS ",
			Login:       map[types.CredentialKind]plugins.LoginFunc{types.CredentialPrivateKey: c.login},
		},
		RejectedHint: "Okta revokes a token after 30 days without use, " +
			"and when its creator is deactivated. Create a new one and try again.",
		ForbiddenHint: "A token has its creator's rights. Create it as an administrator who can read users and groups.",
		Classify:      c.classify,
	}
	return c
}

// errNoSuchResource is Okta's own 404. A gateway's proves nothing about a group.
var errNoSuchResource = &types.VendorError{
	Reason:  types.VendorUnexpected,
	Message: "Okta gave an unexpected answer (404).",
	Hint:    "Check the plugin's settings.",
	Status:  http.StatusNotFound,
}

func (c *client) classify(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
	switch {
	case reply.StatusCode == http.StatusTooManyRequests:
		verdict.RetryAfter = c.untilReset(reply.Header)
	case reply.StatusCode == http.StatusNotFound && bytes.Contains(body, []byte(`"E0000007"`)):
		return errNoSuchResource
	case reply.StatusCode/100 == 4 && strings.Contains(reply.Header.Get("WWW-Authenticate"), "insufficient_scope"):
		return c.lacksScopes(c.needs.scopes...)
	}
	return verdict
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

// each calls visit for every record of a list.
func each[R record](ctx context.Context, c *client, path string, visit func(context.Context, R) error) error {
	return c.api.FollowLinks(c.base+path, func(url string) (string, error) {
		page, header, err := readPage[R](ctx, c, url)
		if err != nil {
			return "", trace.Wrap(err)
		}
		if err := c.stayWithinRate(ctx, header); err != nil {
			return "", trace.Wrap(err)
		}
		for _, found := range page {
			if err := visit(ctx, found); err != nil {
				return "", trace.Wrap(err)
			}
		}
		return linkheader.Next(header), nil
	})
}

func readPage[R record](ctx context.Context, c *client, url string) ([]R, http.Header, error) {
	page, header, err := plugins.Get[[]R](ctx, c.api, url)
	if err != nil {
		return nil, nil, trace.Wrap(err)
	}
	if page == nil {
		return nil, nil, c.api.Malformed()
	}
	if slices.ContainsFunc(page, func(found R) bool { return found.id() == "" }) {
		return nil, nil, c.api.Failure(types.VendorUnexpected, "sent a malformed list: an item has no ID")
	}
	return page, header, nil
}

// stayWithinRate stops short of a refusal, as Okta reports each to the org's administrators.
func (c *client) stayWithinRate(ctx context.Context, header http.Header) error {
	if header.Get("X-Rate-Limit-Remaining") != "0" {
		return nil
	}
	return trace.Wrap(c.api.Env.Sleep(ctx, min(c.untilReset(header), rateWindow+time.Second)))
}
