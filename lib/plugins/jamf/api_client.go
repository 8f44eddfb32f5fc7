package jamf

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// The list of API clients is read in at most so many pages of this size.
const (
	clientPages    = 100
	clientPageSize = 200
)

func clientRotator() plugins.Rotator {
	return plugins.Rotator{
		RotationMethod: types.RotationMethod{
			Kind:       types.CredentialOAuthClientSecret,
			Model:      types.RotationSwap,
			Permission: "The API client needs the privileges Read API Integrations and Create API Integrations.",
			Risk: "A thief can replace any API client's secret, and create clients with any role, " +
				"which is close to being a full administrator.",
		},
		Check: func(ctx context.Context, env *plugins.Env) error {
			_, err := newClient(env).prepareSwap(ctx)
			return trace.Wrap(err)
		},
		Make: swapSecret,
	}
}

// integration is an API client. Calls name it by ID, which only the list tells.
type integration struct {
	ID       int    `json:"id"`
	ClientID string `json:"clientId"`
}

// prepareSwap logs in, and returns the API client that it has logged in as.
func (c *client) prepareSwap(ctx context.Context) (integration, error) {
	c.api.ForbiddenHint = "Add Read API Integrations and Create API Integrations to a role that the " +
		"API client has. A role that is newly assigned counts only after a new secret."
	if err := c.requirePrivileges(ctx, "Read API Integrations", "Create API Integrations"); err != nil {
		return integration{}, trace.Wrap(err)
	}
	credential, err := c.api.Env.Credential(ctx)
	if err != nil {
		return integration{}, trace.Wrap(err)
	}
	return c.findIntegration(ctx, credential.OAuthClientSecret.ClientID)
}

// findIntegration reads page after page, as Jamf has no filter for the client ID.
func (c *client) findIntegration(ctx context.Context, clientID string) (integration, error) {
	type list struct {
		Results []integration `json:"results"`
	}
	for number := range clientPages {
		url := fmt.Sprintf("%s/v1/api-integrations?sort=id:asc&page=%d&page-size=%d", c.base, number, clientPageSize)
		page, _, err := plugins.Get[list](ctx, c.api, url)
		if err != nil {
			return integration{}, trace.Wrap(err)
		}
		if len(page.Results) == 0 {
			break
		}
		for _, found := range page.Results {
			if found.ID != 0 && strings.EqualFold(found.ClientID, clientID) {
				return found, nil
			}
		}
	}
	return integration{}, c.api.Failure(types.VendorUnexpected, "does not list the API client that the plugin uses")
}

func swapSecret(ctx context.Context, env *plugins.Env, _ plugins.Order) (plugins.Made, error) {
	c := newClient(env)
	own, err := c.prepareSwap(ctx)
	if err != nil {
		return plugins.Made{}, beforeSending(err)
	}
	url := fmt.Sprintf("%s/v1/api-integrations/%d/client-credentials", c.base, own.ID)
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, url, nil)
	if err != nil {
		return plugins.Made{}, trace.Wrap(err)
	}
	reply, err := c.api.Do(req)
	if err != nil {
		return plugins.Made{}, trace.Wrap(err)
	}
	defer reply.Body.Close()
	var issued struct {
		ClientID string `json:"clientId"`
		Secret   string `json:"clientSecret"`
	}
	if json.NewDecoder(reply.Body).Decode(&issued) != nil || issued.Secret == "" {
		return plugins.Made{}, c.api.Malformed()
	}
	return plugins.Made{Credential: types.Credential{OAuthClientSecret: &types.OAuthClientSecret{
		ClientID:     cmp.Or(issued.ClientID, own.ClientID),
		ClientSecret: types.NewSecret(issued.Secret),
	}}}, nil
}
