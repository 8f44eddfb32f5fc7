package slips_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/slips"
)

func TestAPastedSecretsFlawIsNamed(t *testing.T) {
	for secret, want := range map[string]string{
		"SSWS abc": "prefix", "bearer abc": "prefix", "Token token=abc": "prefix", "Splunk abc": "prefix",
		"Authorization: Bearer abc": "prefix", "PRIVATE-TOKEN: abc": "prefix",
		"ab\u200bc": "invisible", "ab\u00a0c": "invisible", "ab\u00adc": "invisible",
		"${abc}": "variable", "$OKTA_TOKEN": "variable", "OKTA_TOKEN=abc": "a name and", "api_token: abc": "a name and",
		"abc,": "comma",
		"ab c": "line wrap", `"abc"`: "quotes", "<abc>": "quotes", "sk-…abc": "only a part", "ab******": "only a part",
	} {
		said := slips.InCredential(types.Credential{APIToken: types.NewSecret(secret)})
		require.Contains(t, said, want, secret)
		require.NotContains(t, said, "abc")
	}
	password := func(user, secret string) string {
		return slips.InCredential(types.NewCredential(types.CredentialBasicAuth, user, types.NewSecret(secret)))
	}
	require.Contains(t, password("ops", "blue door "), "ends with a space")
	require.Contains(t, password("o\u200bps", "blue"), "username")
	require.Empty(t, password("ops", "blue door #42"))
	require.Empty(t, slips.InCredential(types.Credential{APIToken: types.NewSecret("Bearer_x8Q~a.b-c=")}))
}

func TestTheBaseOfAnAddress(t *testing.T) {
	const host = "https://a.invalid"
	for _, c := range []struct {
		path, usual, meant string
		isLikely           bool
	}{
		{"/admin/dashboard", "", "", true},
		{"/api/v1", "", "", true},
		{"/jira/rest/api/2", "", "/jira", true},
		{"/jira/browse/SEC-1", "", "/jira", true},
		{"/computers.html", "", "", true},
		{"/jira", "", "", false},
		{"", "", "", false},
		{"/v1/chat/completions", "https://b.invalid/v1", "/v1", true},
		{"/gateway/v1", "https://b.invalid/v1", "/gateway/v1", false},
		{"", "https://b.invalid/v1", "/v1", false},
	} {
		meant, isLikely := slips.BaseOf(host+c.path, c.usual)
		require.Equal(t, host+c.meant, meant, c.path)
		require.Equal(t, c.isLikely, isLikely, c.path)
	}
}

func TestAMistypedEventGetsTheNearestName(t *testing.T) {
	for typed, want := range map[string]string{
		"plugin.unhealty":        "plugin.unhealthy?",
		"unhealthy":              "plugin.unhealthy?",
		"plugin.credential.read": "plugin.credentials.read?",
		"plugin.credential.*":    "plugin.credentials.*?",
		"plugin.rotation":        "plugin.rotation.*?",
		"acess.denied":           "access.denied?",
		"plugin.exploded":        "no host may",
	} {
		require.Contains(t, slips.InEventPattern(typed), want, typed)
	}
	for _, fine := range append(slips.EventPatterns(), "*", "plugin.cred*", "access_request.create", "session.start") {
		require.Empty(t, slips.InEventPattern(fine), fine)
	}
}
