package services_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/keys"
)

const keyHead = pluginDoc + "---\n" + credentialHead + "    private_key:\n      client_id: app\n"

func TestAPolicyReadsAndIsWrittenBack(t *testing.T) {
	got, err := read(pluginDoc + `  rotation:
    every: 30d
    at_vendor: True
    overlap: 1d12h
    window: Mon-Thu 09:00-15:00 Europe/Berlin  # office hours
    revoke_pasted: true
    allow_swap: false
`)
	require.NoError(t, err)
	require.Equal(t, &types.RotationPolicy{
		Every: 30 * 24 * time.Hour, AtVendor: true, Overlap: 36 * time.Hour,
		Window: "Mon-Thu 09:00-15:00 Europe/Berlin", RevokePasted: true,
	}, got[0].Plugin.Spec.Rotation)
	requireRoundTrip(t, got[0].Plugin)

	for tail, want := range map[string]*types.RotationPolicy{"": nil, "  rotation: {}\n": {}} {
		got, err := read(pluginDoc + tail)
		require.NoError(t, err)
		require.Equal(t, want, got[0].Plugin.Spec.Rotation)
	}
}

func TestAKeyReadsHoweverYAMLHoldsIt(t *testing.T) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	encoded, err := json.MarshalIndent(jose.JSONWebKey{Key: key}, "", "  ")
	require.NoError(t, err)
	jwk := string(encoded)
	file, err := keys.Read(jwk)
	require.NoError(t, err)

	for name, value := range map[string]string{
		"literal":      "|\n" + file.Key,
		"folded":       ">\n" + file.Key,
		"plain":        file.Key,
		"quoted":       strconv.Quote(file.Key),
		"single quote": "'" + strings.ReplaceAll(file.Key, "\n", `\n`) + "'",
		"JWK as text":  "|\n" + jwk,
		"JWK pasted":   jwk,
		"set pasted":   `{"keys": [` + jwk + `], "note": null}`,
		"JWK in YAML":  strings.NewReplacer("{", "", "}", "", ",", "", `"`, "").Replace(jwk),
	} {
		got, err := read(keyHead + "      key: " + strings.ReplaceAll(value, "\n", "\n        "))
		require.NoError(t, err, name)
		want := &types.PrivateKey{ClientID: "app", Key: types.NewSecret(file.Key)}
		require.Equal(t, want, got[0].Credentials[0].Spec.Credentials.PrivateKey, name)
	}

	got, err := read(keyHead + "      generate: true")
	require.NoError(t, err)
	want := &types.PrivateKey{ClientID: "app", Generate: true}
	require.Equal(t, want, got[0].Credentials[0].Spec.Credentials.PrivateKey)
}

func TestFaultsInAPolicyOrAKeyNameTheirLine(t *testing.T) {
	const (
		policy    = pluginDoc + "  rotation:\n    "
		inPolicy  = "f.yaml:10: spec.rotation."
		inKey     = "f.yaml:16: spec.credentials.private_key."
		notAsJSON = inKey + "key must be a file's contents"
	)
	for file, want := range map[string]string{
		policy + "every: 30":                            inPolicy + "every must be a duration",
		policy + "overlap: 0s":                          inPolicy + "overlap must be at least 1s",
		policy + "at_vendor: maybe":                     inPolicy + "at_vendor must be true or false",
		policy + "window: Mon 09:00-15:00 Berlin":       inPolicy + "window has an unknown time zone",
		policy + "evry: 30d":                            inPolicy + "evry is an unknown field",
		keyHead + "      key: CANARY9.pem":              inKey + "key looks like a file's path",
		keyHead + "      key: {d: CANARY9}":             inKey + "key is JSON, but neither",
		keyHead + "      key: {CANARY9: a, CANARY9: b}": notAsJSON,
		keyHead + "      key: &a {CANARY9: [*a, *a]}":   notAsJSON,
		keyHead + "      generate: CANARY9":             inKey + "generate must be true or false",
	} {
		_, err := read(file)
		require.ErrorContains(t, err, want)
		require.NotContains(t, trace.DebugReport(err), canary)
	}
}
