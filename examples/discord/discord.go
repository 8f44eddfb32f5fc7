// Package discord is an example of a plugin type. It posts audit events to a
// Discord channel.
package discord

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Type returns the plugin type "discord".
func Type() plugins.Type {
	return plugins.Type{
		PluginType: types.PluginType{
			Name: "discord", Title: "Discord", Summary: "Posts audit events to a channel.",
			Settings: []types.Setting{
				{Name: "channel_id", Title: "Channel ID", Pattern: `\d+`, Example: "1234567890", Required: true},
				plugins.EventsSetting(events.CredentialsCreate, events.Unhealthy),
				plugins.EndpointSetting("https://discord.com/api/v10"),
			},
			Credentials:    []types.CredentialKind{types.CredentialAPIToken},
			CredentialHelp: "Use the token of a bot that may send messages in the channel.",
		},
		Check: func(ctx context.Context, env *plugins.Env) error {
			bot, _, err := plugins.Get[object](ctx, api(env), env.Settings["api_endpoint"]+"/users/@me")
			return requireID(env, bot, err)
		},
		Run: run,
	}
}

type message struct {
	Content  string              `json:"content"`
	Mentions map[string][]string `json:"allowed_mentions"`
}

func run(ctx context.Context, env *plugins.Env) error {
	url := env.Settings["api_endpoint"] + "/channels/" + env.Settings["channel_id"] + "/messages"
	return plugins.Notify(ctx, env, time.Second, func(ctx context.Context, event types.Event) error {
		// As code and with no mentions allowed, users' text stays text.
		text := "`" + strings.ReplaceAll(events.Summary(event, 1990), "`", "'") + "`"
		posted, err := plugins.Post[object](ctx, api(env), url, message{text, map[string][]string{"parse": {}}})
		return requireID(env, posted, err)
	})
}

// object is a user or a message.
type object struct{ ID string }

// requireID takes only the reply that Discord documents for a success.
func requireID(env *plugins.Env, reply object, err error) error {
	if err == nil && reply.ID == "" {
		return api(env).Malformed()
	}
	return err
}

func api(env *plugins.Env) *plugins.API {
	return &plugins.API{
		Env: env, Vendor: "Discord", Auth: &plugins.Auth{TokenPrefix: "Bot "},
		Header: http.Header{"User-Agent": {"DiscordBot (https://example.com, 1)"}},
	}
}
