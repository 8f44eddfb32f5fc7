package integration

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/authtest"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// The files in testdata/format2 pin that format as those of format 1 do theirs. They hold:
//
//	okta         an API token, and a policy that only warns
//	jamf         a username and a password
//	proving      a client secret, and a rotation at the step prove
//	overlapping  a private key, and its second rotation in the overlap
const format2 fixture = "testdata/format2/"

// format2Written is the time on the clock when the files were written.
var format2Written = time.Date(2027, 1, 4, 12, 0, 0, 0, time.UTC)

func TestAStoreOfFormat2OpensAndItsRotationsGoOn(t *testing.T) {
	s, vendor := openFormat2(t, format2.unpack(t))
	requireRotationsEnd(t, s, vendor)
}

func TestABackupOfFormat2RestoresAndItsRotationsWaitForAPerson(t *testing.T) {
	s, vendor := openFormat2(t, format2.restore(t))
	for _, name := range []string{"proving", "overlapping"} {
		s.Eventually(time.Second, func() bool { return statusOf(t, s, name).Rotation.NeedsPerson })
		require.Empty(t, vendor.revokedFor(name))
		_, err := s.Proxy.SteerRotation(t.Context(), types.RotationRequest{Plugin: name, Action: types.RotationResume})
		require.NoError(t, err)
	}
	requireRotationsEnd(t, s, vendor)
}

func statusOf(t *testing.T, s *authtest.Stack, name string) types.PluginStatus {
	plugin, err := s.Admin.GetPlugin(t.Context(), name)
	require.NoError(t, err)
	return plugin.Status
}

// openFormat2 checks what is stored, rotates the data key, and then starts the plugins.
func openFormat2(t *testing.T, dir datadir.Dir) (*authtest.Stack, *memoryVendor) {
	vendor := newMemoryVendor()
	s := authtest.New(t, auth.Config{
		Etcd:           startEmbedded(t, dir),
		RootKey:        format2.rootKey(t),
		Types:          vendor.types(),
		Clock:          clockwork.NewFakeClockAt(format2Written),
		DisableManager: true,
	})
	requireFormat2Contents(t, s)
	require.NoError(t, s.Admin.RotateKeys(t.Context(), func(p types.KeyProgress) { require.Empty(t, p.Unreadable) }))

	vendor.holdPasted("proving")
	steps := map[string]types.RotationStep{"proving": types.StepProve, "overlapping": types.StepOverlap}
	for name, step := range steps {
		rotation := statusOf(t, s, name).Rotation
		require.Equal(t, step, rotation.Step)
		for _, ours := range rotation.Ours {
			vendor.hold(name, plugins.Listed{ID: ours.ID, Name: ours.Name, Expires: ours.Expires})
		}
	}
	s.Config.DisableManager = false
	s.Start()
	return s, vendor
}

func requireFormat2Contents(t *testing.T, s *authtest.Stack) {
	ctx := t.Context()
	requireSecrets(t, s, map[string]types.Credential{
		"okta-1":    {APIToken: types.NewSecret("a token")},
		"jamf-1":    types.NewCredential(types.CredentialBasicAuth, "plugsafe", types.NewSecret(" pass wörd ")),
		"proving-1": types.NewCredential(types.CredentialOAuthClientSecret, "app", types.NewSecret("pasted secret")),
	})

	infos, _, err := s.Admin.ListPluginStaticCredentials(ctx, types.CredentialQuery{Plugin: "overlapping"})
	require.NoError(t, err)
	require.Len(t, infos, 2)
	stored, err := s.Admin.GetPluginStaticCredentials(ctx, infos[0].Metadata.Name)
	require.NoError(t, err)
	key := stored.Spec.Credentials.PrivateKey
	certificate, err := keys.Certificate(key.Certificate)
	require.NoError(t, err)
	require.True(t, keys.Owns(key.Key.Reveal(), certificate.PublicKey))
	require.Equal(t, "app", key.ClientID)
	require.Equal(t, certificate.Subject.CommonName, key.KeyID)
	require.True(t, infos[0].Generated)
	require.Equal(t, key.Certificate, infos[0].PublicKey.Certificate)

	const month = 30 * 24 * time.Hour
	for name, want := range map[string]*types.RotationPolicy{
		"jamf":        nil,
		"okta":        {Every: month, Window: "Mon-Thu 09:00-15:00 Europe/Berlin"},
		"overlapping": {Every: month, AtVendor: true, Overlap: time.Hour, RevokePasted: true, AllowSwap: true},
	} {
		plugin, err := s.Admin.GetPlugin(ctx, name)
		require.NoError(t, err)
		require.Equal(t, want, plugin.Spec.Rotation)
	}

	identities, _, err := s.Admin.ListIdentities(ctx, types.Page{})
	require.NoError(t, err)
	for _, identity := range identities {
		require.Equal(t, identity.Name == "revoked", identity.Revoked)
	}
	require.Len(t, identities, 5, "three of the fixture, and two of this test")
	head, err := os.ReadFile(format2.file("audit-head"))
	require.NoError(t, err)
	report, err := s.Admin.VerifyEvents(ctx, strings.TrimSpace(string(head)))
	require.NoError(t, err)
	require.Empty(t, report.Problems)
}

func requireRotationsEnd(t *testing.T, s *authtest.Stack, vendor *memoryVendor) {
	s.Eventually(time.Second, func() bool { return statusOf(t, s, "proving").Rotation.Step == types.StepOverlap })
	for name, old := range map[string]string{"proving": "pasted", "overlapping": "made-1"} {
		s.Eventually(time.Minute, func() bool { return statusOf(t, s, name).Rotation.Step == "" })
		require.Equal(t, []string{old}, vendor.revokedFor(name))
	}
	minted := types.NewCredential(types.CredentialOAuthClientSecret, "app", types.NewSecret("minted secret"))
	requireSecrets(t, s, map[string]types.Credential{statusOf(t, s, "proving").Credential: minted})
	for _, name := range []string{"okta", "jamf", "proving", "overlapping"} {
		s.WaitForStatus(time.Second, name, types.StatusRunning, "")
	}
}
