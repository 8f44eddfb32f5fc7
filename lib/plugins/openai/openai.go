// Package openai holds the key for Assist. The questions are asked by the
// proxy; in the auth server the plugin only keeps watch on the key.
package openai

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/openaiapi"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// checkInterval is how long a revoked key can go unnoticed.
const checkInterval = 10 * time.Minute

// Type returns the plugin type "openai". Assist uses the plugin of this type
// that is named [types.AssistName].
func Type() plugins.Type {
	return plugins.Type{
		PluginType: types.PluginType{
			Name: types.AssistType, Title: "OpenAI", SuggestedName: types.AssistName,
			Summary: "Lets Assist answer questions, when named " + types.AssistName + ".",
			Settings: []types.Setting{
				{
					Name:    "model",
					Title:   "Model",
					Help:    "The model that answers.",
					Default: "gpt-4.1-mini",
					Example: "gpt-4.1-mini",
					Pattern: `[\w.:/-]{1,128}`,
				},
				plugins.EndpointSetting("https://api.openai.com/v1"),
			},
			Credentials: []types.CredentialKind{types.CredentialAPIToken},
			CredentialHelp: "Create a key under API keys in the OpenAI platform. " +
				"A restricted key must be able to list models and to request chat completions.",
		},
		Check: openaiapi.Check,
		Run: func(ctx context.Context, env *plugins.Env) error {
			for env.Sleep(ctx, checkInterval) == nil {
				if err := openaiapi.Check(ctx, env); err != nil {
					return trace.Wrap(err)
				}
				env.Healthy()
			}
			return trace.Wrap(ctx.Err())
		},
	}
}
