// Package builtin lists the plugin types that the binary links.
package builtin

import (
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/plugins/entraid"
	"github.com/plugsafe/plugsafe/lib/plugins/gitlab"
	"github.com/plugsafe/plugsafe/lib/plugins/googleworkspace"
	"github.com/plugsafe/plugsafe/lib/plugins/jamf"
	"github.com/plugsafe/plugsafe/lib/plugins/jira"
	"github.com/plugsafe/plugsafe/lib/plugins/okta"
	"github.com/plugsafe/plugsafe/lib/plugins/openai"
	"github.com/plugsafe/plugsafe/lib/plugins/pagerduty"
	"github.com/plugsafe/plugsafe/lib/plugins/slack"
	"github.com/plugsafe/plugsafe/lib/plugins/webhook"
)

// Types returns them all.
func Types() []plugins.Type {
	return []plugins.Type{
		entraid.Type(),
		gitlab.Type(),
		googleworkspace.Type(),
		jamf.Type(),
		jira.Type(),
		okta.Type(),
		openai.Type(),
		pagerduty.Type(),
		slack.Type(),
		webhook.Type(),
	}
}
