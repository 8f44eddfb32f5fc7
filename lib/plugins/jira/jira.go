// Package jira files an issue for each chosen audit event, on Jira Cloud or Data Center.
package jira

import (
	"context"
	"regexp"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// cloudBases find all that the address of a Cloud site has, by its host or by the path of
// one of its pages, and all that the API for scoped tokens has.
var cloudBases = []*regexp.Regexp{
	regexp.MustCompile(`^(https://[^/]+\.atlassian\.net)(/|$)`),
	regexp.MustCompile(`^(https?://[^/]+)/jira/(software|servicedesk|core)(/|$)`),
	regexp.MustCompile(`^(https?://[^/]+/ex/jira/[^/]+)`),
}

func baseAddress(typed string) string {
	for _, base := range cloudBases {
		if parts := base.FindStringSubmatch(typed); parts != nil {
			return parts[1]
		}
	}
	return ""
}

// Type returns the plugin type "jira".
func Type() plugins.Type {
	endpoint := plugins.EndpointSetting("")
	endpoint.Title, endpoint.Example = "Site URL", "https://acme.atlassian.net"
	endpoint.Help = "The address of your Cloud site or your Data Center. " +
		"A scoped token needs https://api.atlassian.com/ex/jira/CLOUD_ID instead."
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
			Credentials: []types.CredentialKind{types.CredentialBasicAuth, types.CredentialAPIToken},
			CredentialHelp: "On Cloud, the username is an Atlassian account's email address, " +
				"and the password one of its API tokens. " +
				"On Data Center, use a personal access token as the API token, or a username and password. " +
				"The account must be able to create issues in the project.",
		},
		BaseAddress: baseAddress,
		Check:       func(ctx context.Context, env *plugins.Env) error { return newClient(env).connect(ctx) },
		Run: func(ctx context.Context, env *plugins.Env) error {
			return plugins.Notify(ctx, env, 0, newClient(env).file)
		},
	}
}
