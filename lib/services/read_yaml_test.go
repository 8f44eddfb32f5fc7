package services_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/lib/services"
)

const upToTheKind = "kind: plugin_static_credentials\nversion: v1\nspec:\n  credentials:\n"

func TestACommentThatMayCutAValueShortIsNamed(t *testing.T) {
	for password, warns := range map[string]bool{
		"blue door #42": true, "blue door # 42": true, "'blue door #42'": false, "blue#42": false, `"blue" # 42`: false,
	} {
		file := upToTheKind + "    basic_auth:\n      username: ops # the account\n      password: " + password + "\n"
		resource, err := services.ReadCredential("f.yaml", strings.NewReader(file))
		require.NoError(t, err)
		if !warns {
			require.Empty(t, resource.Warnings(), password)
			continue
		}
		require.Len(t, resource.Warnings(), 1, password)
		require.Regexp(t, `^f.yaml:7: .*password .* read as a comment`, resource.Warnings()[0])
		require.NotRegexp(t, `42|blue|door`, resource.Warnings()[0])
	}
}

func TestMergedFieldsReadAsIfWrittenOut(t *testing.T) {
	const file = `
common: &common {org_url: a, sync_interval: 1d}
---
kind: plugin
version: v1
x-team: &team {team: it, env: test}
metadata: {name: one, labels: {<<: [{env: prod}, *team]}}
spec:
  type: okta
  settings:
    org_url: b
    <<: *common
`
	resources, err := services.ReadPlugins("f.yaml", strings.NewReader(file))
	require.NoError(t, err)
	require.Equal(t, map[string]string{"org_url": "b", "sync_interval": "1d"}, resources[0].Plugin.Spec.Settings)
	require.Equal(t, map[string]string{"team": "it", "env": "prod"}, resources[0].Plugin.Metadata.Labels)

	for metadata, want := range map[string]string{
		"&m {<<: *m}":                "merges itself",
		"{<<: text}":                 "<< must be followed by an alias",
		"{<<: {title: x}}":           "metadata.title is an unknown field",
		"{name: x, tags: &l {a: b}}": "metadata.tags is an unknown field",
	} {
		_, err := services.ReadPlugins("f.yaml", strings.NewReader("kind: plugin\nversion: v1\nmetadata: "+metadata))
		require.ErrorContains(t, err, want)
	}
}
