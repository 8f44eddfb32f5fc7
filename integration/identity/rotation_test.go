package identity_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

func isRemoval(r *http.Request) bool {
	removes := strings.Contains(r.URL.Path, "/remove") || strings.HasSuffix(r.URL.Path, "/deactivate")
	return removes || r.Method == http.MethodDelete
}

func TestRotationsOutlastLagAndLostRepliesAndLeaveOtherCredentialsAlone(t *testing.T) {
	eachAccount(t, func(t *testing.T, s scene) {
		s.vendor.SetLag(15 * time.Second)
		s.limit(3) // An orphan takes the last place.
		s.enter("colleague")
		s.Run(s.request("idp", s.enter("pasted")))
		s.vendor.LoseReplies(1, s.isMake)
		s.start("idp")
		first := s.awaitDone("idp", 1)
		require.Equal(t, []string{"colleague", first}, s.held())
		require.Len(t, s.Events(types.EventQuery{Type: events.CredentialsRevoke}), 2, "the orphan and the old one")

		s.vendor.LoseReplies(2, isRemoval)
		s.start("idp")
		second := s.awaitDone("idp", 2)
		require.NotEqual(t, first, second)
		require.Equal(t, []string{"colleague", second}, s.held())

		status := s.Plugin("idp").Status
		require.Len(t, status.Rotation.Others, 1)
		require.Equal(t, "colleague", status.Rotation.Others[0].Name)
		require.Equal(t, s.vendor == s.Okta.Vendor, status.CredentialExpires.IsZero())
	})
}

func TestARotationNamesWhatStopsItAndGoesOnOnceThatIsMended(t *testing.T) {
	eachAccount(t, func(t *testing.T, s scene) {
		s.Run(s.request("idp", s.enter("pasted")))
		s.allow(false)
		s.limit(1)
		s.start("idp")
		s.awaitObstacle(0, "idp", s.permission)
		s.allow(true)
		s.start("idp")
		s.awaitObstacle(0, "idp", s.full)
		require.Equal(t, []string{"pasted"}, s.held())
		s.limit(2)
		s.start("idp")
		require.Equal(t, []string{s.awaitDone("idp", 1)}, s.held())
	})
}

func TestTwoPluginsOnOneAppKeepToTheirOwnCredentials(t *testing.T) {
	eachAccount(t, func(t *testing.T, s scene) {
		s.EntraID.Update(func() { s.EntraID.WriteGap = 5 * time.Second })
		s.Run(s.request("one", s.enter("pasted")))
		s.Run(s.request("two", s.enter("colleague")))
		s.start("one")
		s.start("two")
		require.ElementsMatch(t, []string{s.awaitDone("one", 1), s.awaitDone("two", 1)}, s.held())
	})
}

func TestAPolicyThatCannotWorkIsRefused(t *testing.T) {
	s := newScene(t, entraSecrets)
	s.EntraID.Update(func() { s.EntraID.Permissions = nil })
	_, err := s.Proxy.CreatePlugin(t.Context(), s.request("entra", s.enter("pasted")))
	require.ErrorContains(t, err, "Application.ReadWrite.OwnedBy")

	s.account = oktaKeys(t, s.World)
	_, err = s.Proxy.CreatePlugin(t.Context(), s.request("okta", s.Okta.Accept("a token")))
	require.ErrorContains(t, err, "api_token")

	result := s.Create(s.request("okta", s.enter("pasted")))
	require.Contains(t, strings.Join(result.Notices, " "), "super admin")
}

func TestAnOrphanInTheSecondOfTwoPlacesIsCleared(t *testing.T) {
	s := newScene(t, entraSecrets)
	s.EntraID.Update(func() { s.EntraID.PersonalAccounts = true })
	s.vendor.SetLag(30 * time.Second)
	s.vendor.LoseReplies(1, s.isMake)
	s.Run(s.request("entra", s.vendor.Accept("accepted")))
	s.start("entra")
	require.Equal(t, []string{s.awaitDone("entra", 1)}, s.held())
	require.Len(t, s.EntraID.Issued(), 2)
}

func TestAPastedSecretWithALookAlikeIsLeftToAPersonAndNoHintIsShown(t *testing.T) {
	const hint = "Z~Z"
	s := newScene(t, entraSecrets)
	s.EntraID.Hold(standin.EntraCredential{Name: "colleague", Secret: hint + "-theirs"})
	s.Run(s.request("entra", s.vendor.Accept(hint+"-ours")))
	s.start("entra")
	status := s.awaitObstacle(time.Second, "entra", "any of 2")
	require.Len(t, s.held(), 3)
	require.Len(t, s.Credentials("entra"), 2)

	shown, err := json.Marshal(s.Events(types.EventQuery{}))
	require.NoError(t, err)
	shown = fmt.Append(shown, status.Rotation, status.Warning, s.log.String())
	require.NotContains(t, string(shown), hint)
	require.False(t, testkit.Holds(fmt.Append(shown, s.Raw("")), s.EntraID.Issued()[0]))
}

func TestNobodyTypesASecretsExpiry(t *testing.T) {
	w := testkit.New(t)
	ends := w.Clock.Now().Add(100 * day)
	w.EntraID.Hold(standin.EntraCredential{Secret: "pasted", Expires: ends})
	w.Run(w.Request("entra", w.EntraID.Vendor, "pasted"))
	w.AwaitStatus(0, "entra", func(status types.PluginStatus) bool { return status.CredentialExpires.Equal(ends) })
}

func TestAKeyThatNobodyHasSeenWorksOnceItsPublicHalfIsRegistered(t *testing.T) {
	for name, c := range map[string]struct {
		open     func(*testing.T, *testkit.World) account
		register func(scene, *types.PublicKey)
	}{
		"Entra ID": {entraCertificates, func(s scene, key *types.PublicKey) {
			s.EntraID.Hold(standin.EntraCredential{Certificate: key.Certificate})
		}},
		"Okta": {oktaKeys, func(s scene, key *types.PublicKey) { s.Okta.Hold(key.JWK) }},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, c.open)
			wanted := &types.PrivateKey{ClientID: s.vendor.ID, Generate: true}
			req := s.request("idp", types.Credential{PrivateKey: wanted})
			req.Plugin.Spec.Rotation.RevokePasted = false
			s.Create(req)
			stored, _, err := s.Admin.ListPluginStaticCredentials(t.Context(), types.CredentialQuery{Plugin: "idp"})
			require.NoError(t, err)
			c.register(s, stored[0].PublicKey)
			s.WaitForStatus(time.Second, "idp", types.StatusRunning, "")
			s.start("idp")
			require.Equal(t, []string{s.awaitDone("idp", 1)}, s.held())
		})
	}
}
