package jira

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// The versions of the API. Data Center has only the older.
const (
	cloud      = 3
	dataCenter = 2
)

type client struct {
	api      *plugins.API
	settings map[string]string
	// version is 0 until [client.connect] has found it.
	version int
}

func newClient(env *plugins.Env) *client {
	c := &client{settings: env.Settings}
	c.api = &plugins.API{
		Env: env, Vendor: "Jira", Auth: new(plugins.Auth),
		RejectedHint: "Atlassian's API tokens last a year at most. Create a new one and try again. " +
			"Cloud takes a token only as the password of basic_auth, and api_token is for Data Center.",
		ForbiddenHint: "Let the account create issues in the project.",
		Classify:      c.classify,
	}
	return c
}

func (c *client) url(version int, path string) string {
	return fmt.Sprintf("%s/rest/api/%d/%s", c.settings["api_endpoint"], version, path)
}

// connect tries the credential, and finds the version of the API.
func (c *client) connect(ctx context.Context) error {
	err := c.tryVersion(ctx, cloud)
	// Data Center answers a path that it lacks with 404, or with its sign-in page.
	if reasonOf(err) != types.VendorUnexpected {
		return trace.Wrap(err)
	}
	older := c.tryVersion(ctx, dataCenter)
	if reasonOf(older) == types.VendorUnexpected && !isNotFound(err) {
		return trace.Wrap(err)
	}
	return trace.Wrap(older)
}

func (c *client) tryVersion(ctx context.Context, version int) error {
	// Cloud names an account by its ID, and Data Center by its key and name.
	type account struct{ AccountID, Key, Name string }
	myself, _, err := plugins.Get[account](ctx, c.api, c.url(version, "myself"))
	if err != nil {
		return trace.Wrap(err)
	}
	if myself == (account{}) {
		return c.api.Malformed()
	}
	c.version = version
	return nil
}

func reasonOf(err error) types.VendorReason {
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		return failure.Reason
	}
	return ""
}

func isNotFound(err error) bool {
	failure, ok := errors.AsType[*types.VendorError](err)
	return ok && failure.Status == http.StatusNotFound
}

// classify leaves only a complaint about the event's own text as a refusal.
func (c *client) classify(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
	if verdict != nil && strings.Contains(strings.ToLower(string(body)), "scope does not match") {
		return c.lacksScope()
	}
	switch reply.Header.Get("X-Seraph-LoginReason") {
	case "AUTHENTICATED_FAILED":
		return c.api.Failure(types.VendorRejected, "rejected the credential") // And ran the call as anonymous.
	case "AUTHENTICATION_DENIED":
		locked := c.api.Failure(types.VendorRejected, "rejected the credential, as after too many failed logins")
		locked.Hint = "Sign in to that account in a browser and answer the CAPTCHA. Then check the password."
		return locked
	}
	var failure struct{ Errors map[string]string }
	if verdict == nil || verdict.Reason != types.VendorRefused || json.Unmarshal(body, &failure) != nil {
		return verdict
	}
	for _, field := range []string{"summary", "description"} {
		if strings.Contains(failure.Errors[field], "cannot be set") {
			return c.notOnScreen(field)
		}
		delete(failure.Errors, field)
	}
	switch {
	case strings.Contains(string(body), "permission"):
		return c.api.Failure(types.VendorForbidden, "says that the account lacks a permission")
	case failure.Errors["project"] != "":
		return c.api.Failure(types.VendorUnexpected,
			"has no project "+c.settings["project_key"]+" in which the account can create issues")
	case failure.Errors["issuetype"] != "":
		return c.api.Failure(types.VendorUnexpected,
			"has no issue type "+c.settings["issue_type"]+" in project "+c.settings["project_key"])
	case len(failure.Errors) > 0:
		return c.api.Failure(types.VendorUnexpected,
			"wants more fields than a summary and a description for the issue type "+c.settings["issue_type"])
	}
	return verdict
}

// lacksScope comes as a 401, although the token is valid.
func (c *client) lacksScope() *types.VendorError {
	failure := c.api.Failure(types.VendorForbidden, "says that the token lacks a scope")
	failure.Hint = "Create a token with the scopes read:jira-user and write:jira-work."
	return failure
}

func (c *client) notOnScreen(field string) *types.VendorError {
	failure := c.api.Failure(types.VendorUnexpected, fmt.Sprintf(
		"says that the %s field is not on the create screen of project %s", field, c.settings["project_key"]))
	failure.Hint = fmt.Sprintf("Add it to the screen for the issue type %s, "+
		"and check that the account may create issues there.", c.settings["issue_type"])
	return failure
}
