package discord_test

import (
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/examples/discord"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/authtest"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/plugins/plugintest"
)

func TestConformance(t *testing.T) {
	plugintest.Run(t, plugintest.Config{
		Type:       discord.Type(),
		Vendor:     newVendor("good"), // An http.Handler that accepts this token alone.
		Settings:   settings,
		Credential: types.Credential{APIToken: types.NewSecret("good")},
		Strict:     true,
	})
}

func TestRotation(t *testing.T) {
	vendor := newVendor("old", "new")
	server := httptest.NewServer(vendor)
	t.Cleanup(server.Close)
	stack := authtest.New(t, auth.Config{Types: []plugins.Type{discord.Type()}})

	_, err := stack.Proxy.CreatePlugin(t.Context(), types.PluginRequest{
		Plugin: types.Plugin{
			Metadata: types.Metadata{Name: "chat"},
			Spec:     types.PluginSpec{Type: "discord", Settings: settings(server.URL)},
		},
		Credentials: []types.PluginStaticCredentials{token("old")},
	})
	require.NoError(t, err)
	_, err = stack.Proxy.CreatePluginStaticCredentials(t.Context(), "chat", token("new"),
		types.WriteOptions{RetireAfter: 24 * time.Hour})
	require.NoError(t, err)
	stack.WaitForStatus(time.Second, "chat", types.StatusRunning, "chat-2")
	vendor.tokens.Delete("old")

	// A day passes on the fake clock, an hour at a time.
	retired := types.EventQuery{Type: "plugin.credentials.delete"}
	stack.Eventually(time.Hour, func() bool { return len(stack.Events(retired)) == 1 })
	require.Equal(t, "chat-1", stack.Events(retired)[0].Name)
	stack.Eventually(time.Second, func() bool { return vendor.got("`proxy added credential chat-2 to chat`") })
}

func token(secret string) types.PluginStaticCredentials {
	return types.PluginStaticCredentials{
		Spec: types.PluginStaticCredentialsSpec{Credentials: types.Credential{APIToken: types.NewSecret(secret)}},
	}
}
