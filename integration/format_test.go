package integration

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/builtin"
	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/authtest"
	"github.com/plugsafe/plugsafe/lib/services"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// The files in testdata/format1 were written by the first release, and every
// later one must open them. Never regenerate them: a new format gets its own.
const (
	format1       = fixture("testdata/format1/")
	format1Head   = "23:5ad8b672160c31261220db9a096ace473f803631a66c4a80a83beba55d8858da"
	format1Events = 26
)

func TestAStoreOfFormat1Opens(t *testing.T) { requireFormat1Contents(t, format1.unpack(t)) }

func TestABackupOfFormat1Restores(t *testing.T) { requireFormat1Contents(t, format1.restore(t)) }

func requireFormat1Contents(t *testing.T, dir datadir.Dir) {
	ctx := t.Context()
	etcd, key := startEmbedded(t, dir), format1.rootKey(t)
	// The plugins' stand-ins are long gone, so they must not run.
	s := authtest.New(t, auth.Config{Etcd: etcd, RootKey: key, Types: builtin.Types(), DisableManager: true})

	format, err := etcd.Get(ctx, layout.DefaultPrefix+layout.Format)
	require.NoError(t, err)
	require.Equal(t, layout.Version, string(format.Kvs[0].Value), "an older server must not start on it again")

	requireSecrets(t, s, map[string]types.Credential{
		"z-older": {APIToken: types.NewSecret("older token")},
		"jamf-1":  types.NewCredential(types.CredentialBasicAuth, "plugsafe", types.NewSecret(" pass wörd ")),
		"entra-1": types.NewCredential(types.CredentialOAuthClientSecret, "plugsafe", types.NewSecret("client secret")),
	})
	plugin, err := s.Admin.GetPlugin(ctx, "okta")
	require.NoError(t, err)
	require.Equal(t, "from format 1", plugin.Metadata.Description)
	require.Equal(t, "prod", plugin.Selector()["env"])
	require.Equal(t, "a-newer", plugin.Status.Credential)
	infos, _, err := s.Admin.ListPluginStaticCredentials(ctx, types.CredentialQuery{Plugin: "okta"})
	require.NoError(t, err)
	require.Equal(t, "a-newer", infos[0].Metadata.Name)
	require.Equal(t, 24*time.Hour, infos[0].RetireAfter)
	require.Equal(t, 2190, infos[0].Metadata.Expires.Year())
	items, _, err := s.Admin.ListInventory(ctx, types.InventoryQuery{Plugin: "okta"})
	require.NoError(t, err)
	require.Len(t, items, 13)

	requireFormat1Runs(t, local.Config{Etcd: etcd, RootKey: key, Types: builtin.Types()})

	_, err = s.Proxy.SignIn(ctx, types.SignInRequest{
		Name:     "editor",
		Password: types.NewSecret("a password of format 1"),
	})
	require.NoError(t, err)
	identities, _, err := s.Admin.ListIdentities(ctx, types.Page{})
	require.NoError(t, err)
	require.False(t, identities[0].Revoked)
	require.True(t, identities[len(identities)-1].Revoked)
	require.Equal(t, "store.backup", s.Events(types.EventQuery{})[format1Events-1].Type)
	report, err := s.Admin.VerifyEvents(ctx, format1Head)
	require.NoError(t, err)
	require.Empty(t, report.Problems)
	require.NoError(t, s.Admin.RotateKeys(ctx, func(p types.KeyProgress) { require.Empty(t, p.Unreadable) }))
}

// requireFormat1Runs opens what the manager needs. That derives a destination from
// the settings, so today's types must arrive at the stored one.
func requireFormat1Runs(t *testing.T, cfg local.Config) {
	backend, err := local.Open(t.Context(), cfg)
	require.NoError(t, err)
	ctx, done := context.WithCancel(t.Context())
	defer done()
	by := services.Actor{User: "test"}
	backend.Lead(ctx, func(ctx context.Context, term services.Term) {
		defer done()
		okta, err := term.Plugins.GetPlugin(ctx, "okta")
		require.NoError(t, err)
		require.True(t, okta.FromFormat1)
		credential, err := term.Credentials.OpenCredential(ctx, by, okta, "a-newer", "")
		require.NoError(t, err)
		secret, err := credential.Read(ctx)
		require.NoError(t, err)
		require.Equal(t, "newer token", secret.APIToken.Reveal())

		slack, err := term.Plugins.GetPlugin(ctx, "slack")
		require.NoError(t, err)
		connection, err := term.Credentials.OpenOAuthTokens(ctx, by, slack, "")
		require.NoError(t, err)
		tokens, err := connection.Read(ctx)
		require.NoError(t, err)
		require.Contains(t, tokens.Refresh.Reveal(), "xoxe-1-")
		_, hasCursor, err := term.State.GetDeliveries(ctx, slack)
		require.NoError(t, err)
		require.True(t, hasCursor)
	})
}
