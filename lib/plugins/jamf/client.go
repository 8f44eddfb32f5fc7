package jamf

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	newestVersion = 4
	sections      = "section=GENERAL&section=HARDWARE&section=OPERATING_SYSTEM&section=USER_AND_LOCATION"
)

type client struct {
	api  *plugins.API
	base string
	// version is that of the inventory API that last answered.
	version int
}

func newClient(shared *plugins.Env) *client {
	// Jamf Cloud's nodes sync once a minute. Its cookie keeps us on the one that issued the token.
	env, pinned := *shared, *shared.HTTP
	pinned.Jar, _ = cookiejar.New(nil)
	env.HTTP = &pinned

	c := &client{base: env.Settings["api_endpoint"] + "/api", version: newestVersion}
	c.api = &plugins.API{
		Env: &env, Vendor: "Jamf Pro",
		Auth: &plugins.Auth{Login: map[types.CredentialKind]plugins.LoginFunc{
			types.CredentialBasicAuth:         c.loginUser,
			types.CredentialOAuthClientSecret: plugins.ClientCredentials(c.base+"/v1/oauth/token", false),
		}},
		RejectedHint:  "Check that the user or API client is enabled and that its secret has not expired.",
		ForbiddenHint: "Grant it the Read Computers privilege.",
		Classify:      explainExpiredPassword,
	}
	return c
}

func explainExpiredPassword(_ *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
	if verdict != nil && bytes.Contains(body, []byte("USER_EXPIRED_PASSWORD")) {
		verdict.Hint = "The user's password has expired. Set a new one in Jamf Pro, and rotate to it."
	}
	return verdict
}

func (c *client) loginUser(
	ctx context.Context, api *plugins.API, credential types.Credential,
) (plugins.Session, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.base+"/v1/auth/token", nil)
	if err != nil {
		return plugins.Session{}, trace.Wrap(err)
	}
	req.SetBasicAuth(credential.BasicAuth.Username, credential.BasicAuth.Password.Reveal())
	reply, err := api.Do(req)
	if err != nil {
		return plugins.Session{}, trace.Wrap(err)
	}
	defer reply.Body.Close()
	var granted struct {
		Token   string    `json:"token"`
		Expires time.Time `json:"expires"`
	}
	if json.NewDecoder(reply.Body).Decode(&granted) != nil {
		return plugins.Session{}, api.Malformed()
	}
	now, err := http.ParseTime(reply.Header.Get("Date"))
	if err != nil {
		now = api.Env.Clock.Now()
	}
	return plugins.Session{Token: types.NewSecret(granted.Token), Lifetime: granted.Expires.Sub(now)}, nil
}

type page struct {
	TotalCount *int       `json:"totalCount"`
	Results    []computer `json:"results"`
}

func (p page) isWellFormed() bool {
	lacksID := func(c computer) bool { return c.ID == "" }
	return p.TotalCount != nil && p.Results != nil && !slices.ContainsFunc(p.Results, lacksID)
}

// page reads one page, from the newest version of the API that the server has.
func (c *client) page(ctx context.Context, number, size int) (page, error) {
	for ; ; c.version-- {
		url := fmt.Sprintf("%s/v%d/computers-inventory?%s&sort=id:asc&page=%d&page-size=%d",
			c.base, c.version, sections, number, size)
		found, _, err := plugins.Get[page](ctx, c.api, url)
		failure, ok := errors.AsType[*types.VendorError](err)
		notFound := ok && failure.Status == http.StatusNotFound
		if notFound && c.version > 1 {
			continue
		}
		if err == nil && !found.isWellFormed() {
			return page{}, c.api.Malformed()
		}
		return found, trace.Wrap(err)
	}
}
