package types_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/gravitational/trace"
	"github.com/sirupsen/logrus"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/plugsafe/plugsafe/api/types"
)

func TestSecretPrintsRedactedEverywhere(t *testing.T) {
	const canary = "hunter2hunter2"
	secret := types.NewSecret(canary)
	value := struct {
		Exported types.Credential
		hidden   types.Secret
	}{types.NewCredential(types.CredentialBasicAuth, "user", secret), secret}

	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
		fmt.Fprintf(&out, verb+verb+verb+verb, secret, &secret, value, *value.Exported.BasicAuth)
	}
	require.NoError(t, json.NewEncoder(&out).Encode(value))
	require.NoError(t, yaml.NewEncoder(&out).Encode(value))
	for _, formatter := range []logrus.Formatter{new(logrus.TextFormatter), new(logrus.JSONFormatter)} {
		log := &logrus.Logger{Out: &out, Formatter: formatter, Level: logrus.InfoLevel}
		log.WithField("secret", secret).WithField("value", value).Info(secret)
	}
	require.NotContains(t, out.String(), canary)
	require.NotContains(t, out.String(), fmt.Sprintf("%x", canary))
	require.Contains(t, out.String(), "[redacted]")
	require.Equal(t, canary, secret.Reveal())
}

func requireField(t *testing.T, field string, err error) {
	t.Helper()
	bad, ok := errors.AsType[*types.FieldError](err)
	require.True(t, ok, "want an error in %s, got %v", field, err)
	require.Equal(t, field, bad.Field)
	require.True(t, trace.IsBadParameter(err))
}

func resource(c types.Credential) *types.PluginStaticCredentials {
	return &types.PluginStaticCredentials{Spec: types.PluginStaticCredentialsSpec{Credentials: c}}
}

func TestCopiedSecretsAreTrimmedByKind(t *testing.T) {
	for _, c := range []struct {
		kind        types.CredentialKind
		given, want string
	}{
		{types.CredentialAPIToken, " \ttoken\r\n", "token"},
		{types.CredentialAPIToken, "\u00a0token\u200b", "token"},
		{types.CredentialOAuthClientSecret, " secret \n", "secret"},
		{types.CredentialBasicAuth, " pass word \r\n", " pass word "},
		{types.CredentialBasicAuth, "$$HOME", "$$HOME"},
	} {
		r := resource(types.NewCredential(c.kind, " id ", types.NewSecret(c.given)))
		require.NoError(t, r.CheckAndSetDefaults(""))
		_, id, secret := r.Spec.Credentials.Parts()
		require.Equal(t, c.want, secret.Reveal())
		require.Equal(t, strings.TrimSpace(id), id)
	}
}

func TestCredentialHasExactlyOneValidKind(t *testing.T) {
	secret := types.NewSecret("s")
	basic := func(user, password string) types.Credential {
		return types.NewCredential(types.CredentialBasicAuth, user, types.NewSecret(password))
	}
	for _, c := range []struct {
		field string
		value types.Credential
	}{
		{"", types.Credential{}},
		{"", types.Credential{APIToken: secret, BasicAuth: &types.BasicAuth{Username: "u", Password: secret}}},
		{".api_token", types.Credential{APIToken: types.NewSecret(" \n")}},
		{".api_token", types.Credential{APIToken: types.NewSecret("a\nb")}},
		{".api_token", types.Credential{APIToken: types.NewSecret(strings.Repeat("x", types.MaxSecretBytes+1))}},
		{".basic_auth.username", basic("", "p")},
		{".basic_auth.username", basic("a:b", "p")},
		{".basic_auth.password", basic("u", "p\n\n")},
		{
			".oauth_client_secret.client_secret",
			types.NewCredential(types.CredentialOAuthClientSecret, "id", types.Secret{}),
		},
	} {
		requireField(t, "spec.credentials"+c.field, resource(c.value).CheckAndSetDefaults(""))
	}
}

func TestPluginValidation(t *testing.T) {
	many := map[string]string{}
	for i := range types.MaxLabels + 1 {
		many[fmt.Sprint(i)] = "x"
	}
	own := map[string]string{types.PluginLabel: "mine"}
	for _, c := range []struct {
		field  string
		change func(*types.Plugin)
	}{
		{"metadata.name", func(p *types.Plugin) { p.Metadata.Name = "../x" }},
		{"metadata.name", func(p *types.Plugin) { p.Metadata.Name = strings.Repeat("n", 254) }},
		{"metadata.name", func(p *types.Plugin) { p.Metadata.Name = types.AssistName }},
		{"metadata.labels", func(p *types.Plugin) { p.Metadata.Labels = many }},
		{"metadata.labels.teleport.internal/other", func(p *types.Plugin) {
			p.Metadata.Labels = map[string]string{"teleport.internal/other": "mine"}
		}},
		{"metadata.labels." + types.PluginLabel, func(p *types.Plugin) {
			p.Metadata.Labels = map[string]string{types.PluginLabel: "theirs"}
		}},
		{"credentials.credentials_ref.labels", func(p *types.Plugin) {
			p.Credentials.Ref = &types.PluginStaticCredentialsRef{}
		}},
	} {
		plugin := types.Plugin{
			Metadata: types.Metadata{Name: "p", Labels: own},
			Spec:     types.PluginSpec{Type: "okta"},
		}
		require.NoError(t, plugin.Check("mine"))
		c.change(&plugin)
		requireField(t, c.field, plugin.Check("mine"))
	}
	require.False(t, types.MatchLabels(own, nil), "an empty selector is not everything")
}

func TestSettingsAreCanonicalAndStrict(t *testing.T) {
	typ := types.PluginType{Name: "t", Settings: []types.Setting{
		{Name: "url", Kind: types.SettingURL, Required: true, Destination: true},
		{Name: "every", Kind: types.SettingDuration, Default: "10m"},
		{Name: "list", Kind: types.SettingList, Pattern: "[a-z]+"},
	}}
	settings, err := typ.CheckSettings(map[string]string{"url": " Acme.Example.com:443/ ", "list": "a,b  c"})
	require.NoError(t, err)
	require.Equal(t, map[string]string{"url": "https://acme.example.com", "every": "10m", "list": "a, b, c"}, settings)
	require.Equal(t, "t?url=https%3A%2F%2Facme.example.com", typ.Destination(settings),
		"stored credentials are bound to this form")

	for _, bad := range [][2]string{
		{"url", ""},
		{"url", "ftp://x"},
		{"url", "https://u:p@x"},
		{"url", "https://x?token=1"},
		{"every", "10"},
		{"list", "a,1"},
		{"other", "x"},
	} {
		given := map[string]string{"url": "https://x"}
		given[bad[0]] = bad[1]
		_, err := typ.CheckSettings(given)
		requireField(t, "spec.settings."+bad[0], err)
	}
}
