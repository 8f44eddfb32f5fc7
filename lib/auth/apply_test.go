package auth_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/services"
)

// applyTwice applies req, and checks that doing so again writes nothing at all.
func applyTwice(t *testing.T, w *testkit.World, req types.PluginRequest) types.WriteResult {
	t.Helper()
	result, err := w.Proxy.ApplyPlugin(t.Context(), req)
	require.NoError(t, err)
	before := w.Raw("")
	again, err := w.Proxy.ApplyPlugin(t.Context(), req)
	require.NoError(t, err)
	require.False(t, again.Changed(), "%+v", again)
	require.Equal(t, before, w.Raw(""))
	return result
}

func TestApplyCreatesEditsAndRotatesAndIsSafeToRepeat(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	file := func(secret string) types.PluginRequest {
		req := w.Request("okta", w.Okta.Vendor, secret)
		req.Plugin.Credentials.Ref, req.Plugin.Spec.Settings["sync_interval"] = reference("env", "prod"), "10m"
		req.Credentials[0].Metadata = types.Metadata{Name: "token", Labels: labels("env", "prod")}
		spare := testkit.Token("", "for another environment")
		spare.Metadata.Labels = labels("env", "test")
		req.Credentials = append(req.Credentials, spare, testkit.Token("", "unlabelled"))
		return req
	}
	require.True(t, applyTwice(t, w, file("a")).Created)

	edited := file("a")
	edited.Plugin.Spec.Settings["sync_interval"] = "1h"
	result := applyTwice(t, w, edited)
	require.Equal(t, []string{"spec.settings.sync_interval"}, result.Edited)
	require.Empty(t, result.Added)

	require.Equal(t, []string{"okta-4"}, applyTwice(t, w, file("b")).Added)
	require.Equal(t, []string{"okta-5"}, applyTwice(t, w, file("a")).Added, "going back is a rotation too")
	require.Equal(t, []string{"okta-5", "okta-4", "okta-3", "okta-2", "token"}, w.Credentials("okta"))
}

func TestApplyRotatesAssistUnderItsReservedName(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	for _, key := range []string{"first", "second"} {
		req := w.Request(types.AssistName, w.OpenAI, key)
		req.Credentials[0].Metadata.Name = types.AssistName
		require.Len(t, applyTwice(t, w, req).Added, 1)
	}
}

func TestDryRunPlansAndOnlyRecordsTheComparison(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("okta", w.Okta.Vendor, "a"))
	before := w.Raw("plugin")
	for _, name := range []string{"okta", "new"} {
		req := w.Request(name, w.Okta.Vendor, "b")
		req.Options.DryRun = true
		plan, err := w.Proxy.ApplyPlugin(t.Context(), req)
		require.NoError(t, err)
		require.Len(t, plan.Added, 1)
		require.Equal(t, name == "new", plan.Created)
	}
	require.Equal(t, before, w.Raw("plugin"))
	require.Equal(t, []string{"create okta", "credentials.create okta-1", "credentials.compare okta"}, story(w, "okta"))
	require.Empty(t, story(w, "new"))
}

func TestAGuessAtASecretIsRecordedEvenIfTheRequestIsRefused(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("okta", w.Okta.Vendor, "a"))
	req := w.Request("okta", w.Okta.Vendor, "guess")
	req.Plugin.Credentials.Ref = reference("env", "prod")
	req.Credentials[0].Metadata.Labels = labels("env", "test")
	req.Options = noCheck
	_, err := w.Proxy.ApplyPlugin(t.Context(), req)
	require.ErrorContains(t, err, "contradicts")
	require.Equal(t, []string{"create okta", "credentials.create okta-1", "credentials.compare okta"}, story(w, "okta"))
}

func TestPrintedPluginsApplyBackUnchangedForEveryType(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	for _, vendor := range w.Vendors {
		w.Create(w.Request(vendor.Type, vendor, "secret"))
	}
	w.ConnectSlack("slack-oauth")
	plugins, _, err := w.Proxy.ListPlugins(t.Context(), types.PluginQuery{})
	require.NoError(t, err)
	require.Len(t, plugins, len(w.Config.Types)+1)

	var file bytes.Buffer
	require.NoError(t, services.WritePluginsYAML(&file, plugins))
	resources, err := services.ReadPlugins("printed", &file)
	require.NoError(t, err)
	for _, resource := range resources {
		result := applyTwice(t, w, types.PluginRequest{Plugin: resource.Plugin})
		require.False(t, result.Changed(), resource.Plugin.Metadata.Name)
	}
}

func TestAnEditOfAStaleRevisionIsAConflict(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("okta", w.Okta.Vendor, "a"))
	mine, theirs := w.Plugin("okta"), w.Plugin("okta")
	mine.Metadata.Description, theirs.Metadata.Description = "mine", "theirs"
	w.Rotate("okta", w.Okta.Accept("b"), types.WriteOptions{})
	require.NotEmpty(t, applyTwice(t, w, types.PluginRequest{Plugin: theirs}).Edited, "a rotation is no edit")

	_, err := w.Proxy.UpdatePlugin(t.Context(), types.PluginRequest{Plugin: mine})
	require.True(t, trace.IsCompareFailed(err), "%v", err)
	require.Equal(t, "theirs", w.Plugin("okta").Metadata.Description)
	require.NoError(t, w.Proxy.DeletePlugin(t.Context(), "okta"))
	_, err = w.Proxy.ApplyPlugin(t.Context(), types.PluginRequest{Plugin: mine})
	require.True(t, trace.IsCompareFailed(err), "%v", err)
}

func TestANewDestinationNeedsANewCredentialAndGetsNoOldOne(t *testing.T) {
	w := testkit.New(t)
	elsewhere := standin.NewOkta(w.Clock)
	w.Serve(elsewhere.Vendor)
	w.Run(w.Request("okta", w.Okta.Vendor, "older", "old"))

	_, err := w.Proxy.UpdatePlugin(t.Context(), w.Request("okta", elsewhere.Vendor))
	require.ErrorContains(t, err, "spec.settings.org_url changes where the credential is sent")
	_, err = w.Proxy.UpdatePlugin(t.Context(), w.Request("okta", w.Jamf.Vendor))
	require.ErrorContains(t, err, "spec.type cannot change")

	req := w.Request("okta", elsewhere.Vendor, "new")
	req.Credentials[0].Metadata.Name = "okta-2"
	result, err := w.Proxy.ApplyPlugin(t.Context(), req)
	require.NoError(t, err)
	require.Equal(t, []string{"okta-1", "okta-2"}, result.Removed)
	require.Equal(t, []string{"okta-2"}, w.Credentials("okta"))
	require.True(t, slices.Contains(story(w, "okta"), "credentials.delete okta-1"))

	elsewhere.Revoke("new")
	w.WaitForStatus(time.Minute, "okta", types.StatusUnauthorized, "")
	require.Zero(t, elsewhere.Tries("old")+elsewhere.Tries("older")+w.Okta.Tries("new"))
}

func TestADestinationEditedInEtcdGetsNoSecret(t *testing.T) {
	w := testkit.New(t)
	elsewhere := standin.NewOkta(w.Clock)
	w.Serve(elsewhere.Vendor)
	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	record := w.Raw("plugins/okta")["plugins/okta"]
	redirected := strings.Replace(record, w.URL(w.Okta.Vendor), w.URL(elsewhere.Vendor), 1)
	w.PutRaw("plugins/okta", redirected)
	w.Start()
	require.Contains(t, w.WaitForStatus(0, "okta", types.StatusError, "").Message, "does not decrypt")
	require.Zero(t, elsewhere.Requests())
}
