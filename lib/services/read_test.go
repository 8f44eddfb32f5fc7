package services_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	pluginDoc = `kind: plugin
version: v1
metadata:
  name: okta
spec:
  type: okta
  settings:
    org_url: https://acme.invalid
`
	credentialHead = `kind: plugin_static_credentials
version: v1
spec:
  credentials:
`
	credentialDoc = credentialHead + "    api_token: tök/en\n"
	cleanFile     = pluginDoc + "---\n" + credentialDoc

	pluginJSON = "{\n\t\"kind\": \"plugin\", \"version\": \"v1\", \"metadata\": {\"name\": \"okta\"},\n" +
		"\t\"spec\": {\"type\": \"okta\", " +
		"\"settings\": {\"org_url\": \"https:\\/\\/acme.invalid\"}}}"
	credentialJSON = `{"kind": "plugin_static_credentials", "version": "v1", ` +
		`"spec": {"credentials": {"api_token": "t\u00f6k\/en"}}}`
)

func utf16(endianness unicode.Endianness, bom unicode.BOMPolicy) string {
	encoded, _ := unicode.UTF16(endianness, bom).NewEncoder().String(strings.ReplaceAll(cleanFile, "\n", "\r\n"))
	return encoded
}

var savedFiles = map[string]string{
	"byte-order mark":      "\ufeff" + cleanFile,
	"joined files":         "\ufeff" + pluginDoc + "\ufeff---\n" + credentialDoc,
	"CRLF":                 strings.ReplaceAll(cleanFile, "\n", "\r\n"),
	"UTF-16 LE":            utf16(unicode.LittleEndian, unicode.UseBOM),
	"UTF-16 BE":            utf16(unicode.BigEndian, unicode.UseBOM),
	"UTF-16 without mark":  utf16(unicode.LittleEndian, unicode.IgnoreBOM),
	"comments and empties": "---\n# a comment\n---\n" + pluginDoc + "---\n---\n" + credentialDoc + "...\n---\n",
	"credential first":     credentialDoc + "---\n" + pluginDoc,
	"block scalar":         pluginDoc + "---\n" + credentialHead + "    api_token: |\n      tök/en\n",
	"padded token":         pluginDoc + "---\n" + credentialHead + "    api_token: '  tök/en '",
	"JSON array":           "[" + pluginJSON + ",\n" + credentialJSON + "]",
	"JSON series":          pluginJSON + "\n" + credentialJSON + "\n",
	"JSON with comments":   "// exported\n" + pluginJSON + " // the \"plugin\"\n# its token\n" + credentialJSON,
	"JSON documents":       pluginJSON + "\n---\n" + credentialJSON,
}

func read(file string) ([]services.Resource, error) {
	return services.ReadPlugins("f.yaml", strings.NewReader(file))
}

func TestFilesAsPeopleSaveThemReadAlike(t *testing.T) {
	want, err := read(cleanFile)
	require.NoError(t, err)
	require.Equal(t, "tök/en", want[0].Credentials[0].Spec.Credentials.APIToken.Reveal())
	for name, file := range savedFiles {
		got, err := read(file)
		require.NoError(t, err, name)
		require.Len(t, got, 1, name)
		require.Equal(t, want[0].Plugin, got[0].Plugin, name)
		require.Equal(t, want[0].Credentials, got[0].Credentials, name)
	}
}

func TestSecretsAreLiteralText(t *testing.T) {
	literals := []string{
		"012345", "yes", "null", "~", "1e3", "0x1F", "$$", "${HOME}", "/etc/passwd", "2001-01-01", "a#b",
	}
	for _, literal := range literals {
		got, err := services.ReadCredential("f", strings.NewReader(credentialHead+"    api_token: "+literal))
		require.NoError(t, err, literal)
		require.Equal(t, literal, got.Credentials[0].Spec.Credentials.APIToken.Reveal())
	}
}

func TestTheRFDsDocumentReads(t *testing.T) {
	got, err := services.ReadCredential("f", strings.NewReader(`kind: plugin_static_credentials
version: v1
metadata:
  name: jamf-1
  expires: 2031-05-17
  labels: {label1: value1, type: jamf}
spec:
  credentials:
    basic_auth:
      username: user
      password: " padded "
`))
	require.NoError(t, err)
	require.Equal(t, types.Metadata{
		Name:    "jamf-1",
		Expires: time.Date(2031, 5, 17, 0, 0, 0, 0, time.UTC),
		Labels:  map[string]string{"label1": "value1", "type": "jamf"},
	}, got.Credentials[0].Metadata)
	require.Equal(t, " padded ", got.Credentials[0].Spec.Credentials.BasicAuth.Password.Reveal())
}

const canary = "CANARY9"

// faults are what follows "credentials:" on line 13, and the error for it.
var faults = []struct{ tail, want string }{
	{
		tail: "    api_token: CANARY9\n    api_token: CANARY9",
		want: "f.yaml:15: spec.credentials.api_token is given twice",
	},
	{
		tail: "    api_tokn: CANARY9",
		want: "f.yaml:14: spec.credentials.api_tokn is an unknown field",
	},
	{
		tail: "    api_token: CANARY9\n    basic_auth: {username: u, password: CANARY9}",
		want: "f.yaml:13: spec.credentials must hold exactly one",
	},
	{
		tail: "    api_token:",
		want: "f.yaml:14: spec.credentials.api_token is empty",
	},
	{
		tail: `    api_token: "CANARY9\x07"`,
		want: "f.yaml:14: spec.credentials.api_token holds a control character",
	},
	{
		tail: "    api_token: CANARY9\x00",
		want: "f.yaml:14: api_token holds a control character",
	},
	{
		tail: "    api_token: CANARY9\xe9",
		want: "f.yaml:14: the text is not UTF-8",
	},
	{
		tail: "    api_token: *CANARY9",
		want: "f.yaml:14: not valid YAML or JSON: a value starts with *",
	},
	{
		tail: "    api_token: &CANARY9 rest",
		want: "f.yaml:14: spec.credentials.api_token starts with &",
	},
	{
		tail: "    api_token: !CANARY9 rest",
		want: "f.yaml:14: spec.credentials.api_token starts with !",
	},
	{
		tail: "    api_token: {CANARY9}",
		want: "f.yaml:14: spec.credentials.api_token must be text",
	},
	{
		tail: "    api_token: “CANARY9”",
		want: "f.yaml:14: spec.credentials.api_token starts with a typographic quote",
	},
	{
		tail: "    api_token: CANARY9: x",
		want: "f.yaml:14: not valid YAML or JSON",
	},
	{
		tail: "\u00a0\u00a0api_token: CANARY9: x",
		want: "f.yaml:14: a no-break space",
	},
	{
		tail: "    api_token:CANARY9",
		want: "f.yaml:13: spec.credentials must be a set of fields",
	},
	{
		tail: "    basic_auth: {username: u, password: half,CANARY9}",
		want: "f.yaml:14: spec.credentials.basic_auth has an unknown field",
	},
	{
		tail: "    api_token: CANARY9\nmetadata: {expires: 1/2/2031}",
		want: "f.yaml:15: metadata.expires must be a date",
	},
	{
		tail: "    api_token: CANARY9\n---\nkind: role",
		want: "f.yaml:16: kind must be plugin or",
	},
	{
		tail: "    api_token: CANARY9\n---\n" + pluginDoc,
		want: "f.yaml:19: metadata.name is the name of an earlier plugin",
	},
	{
		tail: "    api_token: CANARY9\n---\n" + strings.Replace(pluginDoc, "v1", "v2", 1),
		want: "f.yaml:17: version must be v1",
	},
	{
		tail: "    api_token: CANARY9\n---\n" + pluginDoc + "credentials: {credentials_ref: {}}\n",
		want: "f.yaml:24: credentials.credentials_ref.labels is empty",
	},
}

func TestFaultsNameFileLineAndFieldAndNeverTheValue(t *testing.T) {
	for _, fault := range faults {
		resources, err := read(pluginDoc + "---\n" + credentialHead + fault.tail)
		require.ErrorContains(t, err, fault.want)
		require.NotContains(t, trace.DebugReport(err), canary)
		require.Empty(t, resources)
	}
}

func TestCredentialsBelongToThePluginAboveThem(t *testing.T) {
	second := strings.Replace(pluginDoc, "name: okta", "name: second", 1)
	got, err := read(strings.Join([]string{pluginDoc, credentialDoc, second, credentialDoc, credentialDoc}, "---\n"))
	require.NoError(t, err)
	require.Len(t, got[0].Credentials, 1)
	require.Len(t, got[1].Credentials, 2)
	located := got[1].Locate(types.BadField("credentials[1].spec.credentials", "is bad"))
	require.EqualError(t, located, "f.yaml:34: spec.credentials is bad")

	_, err = read(strings.Join([]string{credentialDoc, pluginDoc, second}, "---\n"))
	require.ErrorContains(t, err, "put it below its plugin")
}

func TestHugeInputIsRefusedWithItsLimit(t *testing.T) {
	aliases := "- &d\n  kind: plugin\n  version: v1\n  metadata: {name: a}\n" +
		"  spec: {type: a, settings: {k: " + strings.Repeat("x", 100_000) + "}}\n"
	for file, want := range map[string]string{
		strings.Repeat("#", 16<<20+1):           "limit of 16 MiB",
		strings.Repeat("[", 100_000):            "nesting is deeper than the limit",
		aliases + strings.Repeat("- *d\n", 100): "aliases expand beyond the limit",
	} {
		_, err := read(file)
		require.ErrorContains(t, err, want)
	}
}

// describe is the same for a map that is nil and one that is empty.
func describe(p types.Plugin) string {
	return fmt.Sprint(p.Metadata, p.Spec.Type, p.Spec.Settings, p.Spec.Rotation, p.Selector())
}

func requireRoundTrip(t *testing.T, plugin types.Plugin) {
	t.Helper()
	var asYAML, asJSON bytes.Buffer
	require.NoError(t, services.WritePluginsYAML(&asYAML, []types.Plugin{plugin}))
	require.NoError(t, services.WritePluginsJSON(&asJSON, []types.Plugin{plugin}))
	for _, file := range []string{asYAML.String(), asJSON.String()} {
		got, err := read(file)
		require.NoError(t, err, file)
		require.Equal(t, describe(plugin), describe(got[0].Plugin))
	}
}

func TestWrittenPluginsReadBack(t *testing.T) {
	awkward := map[string]string{"yes": "no", "n": "0123", "null": "null", "a: b": "#c", "*": "😀 <&>", "<<": " x "}
	requireRoundTrip(t, types.Plugin{
		Metadata: types.Metadata{Name: "007", Labels: awkward, Revision: "1e5"},
		Spec:     types.PluginSpec{Type: "t", Settings: awkward},
		Status:   types.PluginStatus{Code: types.StatusRunning},
	})
}

func FuzzReadPlugins(f *testing.F) {
	for _, file := range savedFiles {
		f.Add(file)
	}
	for _, fault := range faults {
		f.Add(pluginDoc + "---\n" + credentialHead + fault.tail)
	}
	f.Fuzz(func(t *testing.T, file string) {
		resources, err := read(file)
		if err != nil {
			require.True(t, strings.HasPrefix(err.Error(), "f.yaml"), "the error does not name the file: %v", err)
			return
		}
		for _, resource := range resources {
			resource.Plugin.Spec.Settings = nil // Their text is for the server to judge.
			resource.Plugin.Metadata.Revision = ""
			requireRoundTrip(t, resource.Plugin)
			for _, c := range resource.Credentials {
				again := c
				require.NoError(t, again.CheckAndSetDefaults(c.Metadata.Labels[types.PluginLabel]))
				require.Equal(t, c, again, "the server would change what the reader accepted")
			}
		}
	})
}

func TestAFileOfTinyValuesIsRefusedUnparsed(t *testing.T) {
	for _, file := range []string{
		"[" + strings.Repeat("1,", 2_000_000) + "1]",
		"a: {" + strings.Repeat("a,", 600_000) + "a}",
		strings.Repeat("-\n", 2_000_000),
		strings.Repeat("---\n", 600_000),
		strings.Repeat("%TAG !a! b\n", 10_000),
	} {
		_, err := services.ReadPlugins("many", strings.NewReader(file))
		require.ErrorContains(t, err, "many has more than the limit of about 1,000,000 names and values")
	}
}
