// Package jira files a Jira Cloud issue for each chosen audit event.
package jira

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	maxSummary     = 255
	maxDescription = 20_000
)

// Type returns the plugin type "jira".
func Type() plugins.Type {
	endpoint := plugins.EndpointSetting("")
	endpoint.Title, endpoint.Example = "Site URL", "https://acme.atlassian.net"
	endpoint.Help = "Your site's address. A scoped token needs https://api.atlassian.com/ex/jira/CLOUD_ID instead."
	return plugins.Type{
		PluginType: types.PluginType{
			Name: "jira", Title: "Jira", Summary: "Files an issue for chosen audit events.",
			Settings: []types.Setting{
				endpoint,
				{
					Name:     "project_key",
					Title:    "Project key",
					Help:     "The letters before an issue's number.",
					Example:  "SEC",
					Pattern:  `[A-Z][A-Z0-9_]{0,31}`,
					Required: true,
				},
				{
					Name:    "issue_type",
					Title:   "Issue type",
					Help:    "It must need no fields but a summary and a description.",
					Default: "Task",
				},
				plugins.EventsSetting(events.Unhealthy, events.CredentialsExpiring),
			},
			Credentials: []types.CredentialKind{types.CredentialBasicAuth},
			CredentialHelp: "The username is an Atlassian account's email address, " +
				"and the password one of its API tokens. " +
				"The account must be able to create issues in the project.",
		},
		Check: func(ctx context.Context, env *plugins.Env) error {
			type account struct{ AccountID string }
			_, _, err := plugins.Get[account](ctx, newAPI(env), env.Settings["api_endpoint"]+"/rest/api/3/myself")
			return trace.Wrap(err)
		},
		Run: run,
	}
}

// node is a part of a document in Atlassian's format. Its text is never markup.
type node struct {
	Type    string `json:"type"`
	Version int    `json:"version,omitempty"`
	Text    string `json:"text,omitempty"`
	Content []node `json:"content,omitempty"`
}

func paragraph(text string) node {
	return node{Type: "paragraph", Content: []node{{Type: "text", Text: text}}}
}

type fields struct {
	Project     map[string]string `json:"project"`
	IssueType   map[string]string `json:"issuetype"`
	Summary     string            `json:"summary"`
	Description node              `json:"description"`
}

func run(ctx context.Context, env *plugins.Env) error {
	api := newAPI(env)
	return plugins.Notify(ctx, env, 0, func(ctx context.Context, event types.Event) error {
		// Jira has no key against repeats. The event's ID at least lets people tell one.
		origin := fmt.Sprintf("Plugsafe event %s, %s, at %s.", event.UID, event.Type, event.Time.Format(time.RFC3339))
		description := events.Summary(event, maxDescription)
		issue := fields{
			Project:   map[string]string{"key": env.Settings["project_key"]},
			IssueType: map[string]string{"name": env.Settings["issue_type"]},
			Summary:   events.Summary(event, maxSummary),
			Description: node{
				Type:    "doc",
				Version: 1,
				Content: []node{paragraph(description), paragraph(origin)},
			},
		}
		url := env.Settings["api_endpoint"] + "/rest/api/3/issue"
		_, err := plugins.Post[struct{}](ctx, api, url, map[string]fields{"fields": issue})
		return trace.Wrap(err)
	})
}

func newAPI(env *plugins.Env) *plugins.API {
	api := &plugins.API{
		Env: env, Vendor: "Jira", Auth: new(plugins.Auth),
		RejectedHint:  "Atlassian's API tokens last a year at most. Create a new one and try again.",
		ForbiddenHint: "Let the account create issues in the project.",
	}
	api.Classify = func(reply *http.Response, body []byte, verdict *types.VendorError) *types.VendorError {
		if reply.Header.Get("X-Seraph-LoginReason") == "AUTHENTICATED_FAILED" {
			return api.Failure(types.VendorRejected, "rejected the credential") // And ran the call as anonymous.
		}
		var failure struct{ Errors map[string]string }
		if verdict == nil || verdict.Reason != types.VendorRefused || json.Unmarshal(body, &failure) != nil {
			return verdict
		}
		// Only a complaint about the event's own text gives the event up.
		if bytes.Contains(body, []byte("permission")) {
			return api.Failure(types.VendorForbidden, "says that the account lacks a permission")
		}
		for field := range failure.Errors {
			if field != "summary" && field != "description" {
				return api.Failure(types.VendorUnexpected,
					"does not accept the project or the issue type, or wants more fields")
			}
		}
		return verdict
	}
	return api
}
