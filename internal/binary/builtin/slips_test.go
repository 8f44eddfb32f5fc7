package builtin_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/builtin"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

func TestARefusalNamesItsCause(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	// refusal is what a person reads after a creation with one slip in it.
	refusal := func(vendor *standin.Vendor, slip func(*types.PluginRequest)) string {
		req := w.Request("p", vendor, "good-secret")
		slip(&req)
		_, err := w.Proxy.CreatePlugin(t.Context(), req)
		failure, ok := errors.AsType[*types.VendorError](err)
		require.True(t, ok, "%s: %v", vendor.Type, err)
		return failure.Message + " " + failure.Hint
	}
	pasting := func(vendor *standin.Vendor, secret string) func(*types.PluginRequest) {
		return func(req *types.PluginRequest) { req.Credentials[0].Spec.Credentials = vendor.Credential(secret) }
	}
	appending := func(setting, more string) func(*types.PluginRequest) {
		return func(req *types.PluginRequest) { req.Plugin.Spec.Settings[setting] += more }
	}

	for _, vendor := range []*standin.Vendor{
		w.Okta.Vendor, w.Jamf.Vendor, w.Slack.Vendor, w.EntraID.Vendor, w.OpenAI, w.Jira, w.GitLab.Vendor,
	} {
		for secret, cause := range map[string]string{
			"SSWS good-secret": "prefix", "Bearer good-secret": "prefix", "good-\u200bsecret": "invisible character",
		} {
			said := refusal(vendor, pasting(vendor, secret))
			require.Contains(t, said, cause, vendor.Type)
			require.NotContains(t, said, "30 days")
		}
	}
	require.Contains(t, refusal(w.Okta.Vendor, pasting(w.Okta.Vendor, "good- secret")), "line wrap")
	require.Contains(t, refusal(w.Okta.Vendor, pasting(w.Okta.Vendor, "wrong")), "30 days")

	for _, c := range []struct {
		vendor        *standin.Vendor
		setting, path string
	}{
		{w.Okta.Vendor, "org_url", "/admin/dashboard"},
		{w.Okta.Vendor, "org_url", "/api/v1"},
		{w.Jira, "api_endpoint", "/rest/api/2/"},
		{w.Jira, "api_endpoint", "/jira/software/projects/SEC/boards/1"},
		{w.Jamf.Vendor, "api_endpoint", "/api/v1"},
		{w.GitLab.Vendor, "api_endpoint", "/groups/acme"},
		{w.EntraID.Vendor, "login_endpoint", "/oauth2/v2.0/token"},
	} {
		said := refusal(c.vendor, appending(c.setting, c.path))
		require.Contains(t, said, c.setting+" is a base address. You probably meant "+w.URL(c.vendor)+" ", c.path)
	}

	said := refusal(w.EntraID.Vendor, appending("tenant_id", "x"))
	require.Contains(t, said, "knows no tenant example.onmicrosoft.comx (AADSTS90002)")
	said = refusal(w.EntraID.Vendor, func(req *types.PluginRequest) {
		req.Credentials[0].Spec.Credentials.OAuthClientSecret.ClientID = "another"
	})
	require.Contains(t, said, "no app with this client ID in the tenant example.onmicrosoft.com (AADSTS700016)")
	require.NotContains(t, said, "secret")

	always := func(*http.Request) bool { return true }
	unchanged := func(*types.PluginRequest) {}
	w.Slack.Intercept(always, standin.Answer(http.StatusOK, `{"ok": false, "error": "not_allowed_token_type"}`))
	require.Contains(t, refusal(w.Slack.Vendor, unchanged), "wrong kind of token")
	const unknownNumber = `{"error": "invalid_client", "error_codes": [42]}`
	w.EntraID.Intercept(always, standin.Answer(http.StatusBadRequest, unknownNumber))
	require.Contains(t, refusal(w.EntraID.Vendor, unchanged), "refused the login (AADSTS42). Look that number up")
	const noScope = `{"code": 401, "message": "Unauthorized; scope does not match"}`
	w.Jira.Intercept(always, standin.Answer(http.StatusUnauthorized, noScope))
	require.Contains(t, refusal(w.Jira, unchanged), "lacks a scope. Create a token with the scopes read:jira-user")
}

func TestAnAdminConsolesAddressNamesTheOrg(t *testing.T) {
	want := map[string]map[string]string{
		"okta": {
			"https://acme-admin.okta.invalid":                 "https://acme.okta.invalid",
			"https://acme-admin.okta.invalid/admin/dashboard": "https://acme.okta.invalid",
			"https://acme.okta.invalid":                       "",
		},
		"jira": {
			"https://acme.atlassian.net/jira/software/projects/SEC": "https://acme.atlassian.net",
			"https://api.atlassian.com/ex/jira/42/rest/api/3":       "https://api.atlassian.com/ex/jira/42",
		},
	}
	for _, typ := range builtin.Types() {
		for typed, meant := range want[typ.Name] {
			require.Equal(t, meant, typ.BaseAddress(typed))
		}
	}
}

func TestWhatIsAcceptedButLooksLikeASlipGetsAWarning(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	warnings := func(req types.PluginRequest) string { return strings.Join(w.Create(req).Warnings, "\n") }

	req := w.Request("typo", w.Slack.Vendor, "good")
	req.Plugin.Spec.Settings["events"] = "plugin.unhealty, access_request.create"
	require.Equal(t, `Plugsafe has no event "plugin.unhealty". Did you mean plugin.unhealthy?`, warnings(req))

	// A secret that works is no slip, however it looks. An untried one may be.
	require.Empty(t, warnings(w.Request("odd", w.Okta.Vendor, "Bearer odd")))
	req = w.Request("untried", w.Okta.Vendor, "Bearer odd")
	req.Plugin.Spec.Settings["org_url"] += "/api/v1"
	req.Options.NoCheck = true
	require.Regexp(t, `^org_url is a base address.*\nThe secret starts with a prefix`, warnings(req))
}
