package jamf_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/plugins/jamf"
)

const pasted = "the-pasted-secret"

var (
	clients   = jamf.Type().Rotators[0]
	passwords = jamf.Type().Rotators[1]
	order     = plugins.Order{Credential: credential(types.CredentialBasicAuth, "A-new-passw0rd")}
)

func credential(kind types.CredentialKind, secret string) types.Credential {
	return types.NewCredential(kind, "plugsafe", types.NewSecret(secret))
}

// direct is the stand-in alone, for calls that no manager makes.
func direct(t *testing.T, rotator plugins.Rotator) (*standin.Jamf, *plugins.Env) {
	clock := clockwork.NewFakeClock()
	vendor := standin.NewJamf(clock)
	vendor.Accept(pasted)
	return vendor, testkit.DirectEnv(t, jamf.Type(), vendor.Vendor, clock, credential(rotator.Kind, pasted))
}

func withhold(vendor *standin.Jamf, privilege string) {
	vendor.Update(func() {
		vendor.Privileges = slices.DeleteFunc(vendor.Privileges, func(p string) bool { return p == privilege })
	})
}

func rotates(r *http.Request) bool {
	return strings.HasSuffix(r.URL.Path, "/client-credentials") || strings.HasSuffix(r.URL.Path, "/change-password")
}

func TestAMissingPrivilegeIsNamed(t *testing.T) {
	for privilege, rotator := range map[string]plugins.Rotator{
		"Change Password":         passwords,
		"Read API Integrations":   clients,
		"Create API Integrations": clients,
	} {
		vendor, env := direct(t, rotator)
		withhold(vendor, privilege)
		err := rotator.Check(t.Context(), env)
		testkit.RequireFailure(t, err, types.VendorForbidden, "lacks the privilege "+privilege)

		vendor.Update(func() { vendor.HidesPrivileges = true })
		_, err = rotator.Make(t.Context(), env, order)
		failure := testkit.RequireFailure(t, err, types.VendorForbidden, privilege)
		require.Equal(t, 4, failure.Status/100)
		require.Empty(t, vendor.Successors())
	}
}

func TestAServerThatDoesNotTellThePrivilegesIsTried(t *testing.T) {
	const administrator = `{"account": {"privilegeSet": "ADMINISTRATOR", "privilegesBySite": {"-1": ["x"]}}}`
	describesSession := func(r *http.Request) bool { return r.URL.Path == "/api/v1/auth" }
	for _, rotator := range jamf.Type().Rotators {
		for _, answer := range []http.HandlerFunc{
			standin.Answer(http.StatusOK, `{"account": null}`),
			standin.Answer(http.StatusOK, administrator),
			standin.Answer(http.StatusForbidden, `{}`),
		} {
			vendor, env := direct(t, rotator)
			vendor.Intercept(describesSession, answer)
			require.NoError(t, rotator.Check(t.Context(), env))
		}
	}
}

func TestAClientFindsItselfAmongManyOfTheSameName(t *testing.T) {
	vendor, env := direct(t, clients)
	vendor.Update(func() { vendor.OtherClients = 450 })
	made, err := clients.Make(t.Context(), env, plugins.Order{})
	require.NoError(t, err)
	require.Equal(t, []int{451}, vendor.SwappedClients())
	require.Equal(t, vendor.Successors(), []string{made.Credential.OAuthClientSecret.ClientSecret.Reveal()})
}

func TestAClientThatIsNotListedSwapsNobodysSecret(t *testing.T) {
	vendor, env := direct(t, clients)
	listsClients := func(r *http.Request) bool { return r.URL.Path == "/api/v1/api-integrations" }
	vendor.Intercept(listsClients, standin.Answer(http.StatusOK, `{"results": [{"id": 1, "clientId": "theirs"}]}`))
	_, err := clients.Make(t.Context(), env, plugins.Order{})
	testkit.RequireFailure(t, err, types.VendorUnexpected, "does not list the API client")
	require.Empty(t, vendor.SwappedClients())
}

func TestTheClientIDThatJamfReturnsIsKept(t *testing.T) {
	vendor, env := direct(t, clients)
	vendor.Intercept(rotates, standin.Answer(http.StatusOK, `{"clientId": "another", "clientSecret": "next"}`))
	made, err := clients.Make(t.Context(), env, plugins.Order{})
	require.NoError(t, err)
	require.Equal(t, "another", made.Credential.OAuthClientSecret.ClientID)
}

func TestAnOutageBeforeTheRequestLeavesNothingUnknown(t *testing.T) {
	for _, rotator := range jamf.Type().Rotators {
		vendor, env := direct(t, rotator)
		vendor.SetDown(true)
		_, err := rotator.Make(t.Context(), env, order)
		require.Equal(t, 4, testkit.RequireFailure(t, err, types.VendorUnreachable).Status/100)
	}
}

func TestAPasswordThatThePolicyRefusesLeavesTheOldOne(t *testing.T) {
	vendor, env := direct(t, passwords)
	vendor.Update(func() { vendor.MinPasswordLength = 40 })
	_, err := passwords.Make(t.Context(), env, order)
	failure := testkit.RequireFailure(t, err, types.VendorRefused, "password policy")
	require.Equal(t, http.StatusBadRequest, failure.Status)
	require.Equal(t, []string{pasted}, vendor.ValidSecrets())
}
