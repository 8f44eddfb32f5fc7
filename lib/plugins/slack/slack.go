// Package slack posts audit events to a Slack channel. It takes a static bot
// token, or is connected by the OAuth authorization code flow.
package slack

import (
	"context"
	"time"

	"github.com/gravitational/trace"
	slackapi "github.com/slack-go/slack"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const (
	// postGap is Slack's rate limit for one channel.
	postGap = time.Second
	// maxText leaves room for escaping under the 4,000 characters that Slack advises.
	maxText = 3000
)

// Type returns the plugin type "slack".
func Type() plugins.Type {
	return plugins.Type{
		PluginType: types.PluginType{
			Name: "slack", Title: "Slack", Summary: "Posts audit events to a channel.",
			Settings: []types.Setting{
				{
					Name: "channel", Title: "Channel", Help: "A name or an ID. Invite the app to the channel.",
					Example: "#security", Pattern: `[^\s<>&]{1,100}`, Required: true,
				},
				plugins.EventsSetting(
					events.CredentialsCreate,
					events.CredentialsDelete,
					events.CredentialsExpiring,
					events.Unhealthy,
				),
				plugins.EndpointSetting("https://slack.com/api"),
			},
			Credentials: []types.CredentialKind{types.CredentialAPIToken},
			CredentialHelp: "Install a Slack app with the chat:write scope, " +
				"and copy its bot token (xoxb-…) from OAuth & Permissions.",
		},
		Check:     check,
		Run:       run,
		OAuthFlow: &plugins.OAuthFlow{AuthorizeURL: authorizeURL, Exchange: exchange, Refresh: refresh},
	}
}

func check(ctx context.Context, env *plugins.Env) error {
	return call(ctx, env, func(client *slackapi.Client) error {
		_, err := client.AuthTestContext(ctx)
		return err
	})
}

func run(ctx context.Context, env *plugins.Env) error {
	return plugins.Notify(ctx, env, postGap, func(ctx context.Context, event types.Event) error {
		return call(ctx, env, func(client *slackapi.Client) error {
			// Escaped and without formatting, users' text can forge no link and no mention.
			_, _, err := client.PostMessageContext(ctx, env.Settings["channel"],
				slackapi.MsgOptionText(events.Summary(event, maxText), true), slackapi.MsgOptionDisableMarkdown(),
				slackapi.MsgOptionDisableLinkUnfurl(), slackapi.MsgOptionDisableMediaUnfurl())
			return err
		})
	})
}

// call makes a client for one call, as a client keeps its token.
func call(ctx context.Context, env *plugins.Env, use func(*slackapi.Client) error) error {
	credential, err := env.Credential(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	api := newAPI(env)
	api.Auth = new(plugins.Auth)
	client := slackapi.New(credential.APIToken.Reveal(),
		slackapi.OptionHTTPClient(api),
		slackapi.OptionAPIURL(site(env.Settings)+"/api/"))
	return ownWords(api, use(client))
}
