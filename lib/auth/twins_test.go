package auth_test

import (
	"context"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

func infoOf(t *testing.T, w *testkit.World, name string) types.CredentialInfo {
	infos, _, err := w.Admin.ListPluginStaticCredentials(t.Context(), types.CredentialQuery{Name: name})
	require.NoError(t, err)
	return infos[0]
}

func TestTheAPIStoresATwinWhichKeepsItsAgeAndRetiresNothing(t *testing.T) {
	for name, options := range map[string]types.WriteOptions{
		"checked":   {RetireAfter: time.Second},
		"unchecked": {RetireAfter: time.Second, NoCheck: true},
	} {
		t.Run(name, func(t *testing.T) {
			w := testkit.New(t, testkit.NoManager)
			req := w.Request("okta", w.Okta.Vendor, "same")
			req.Credentials[0].Metadata.Expires = w.Clock.Now().Add(40 * day)
			w.Create(req)
			w.Clock.Advance(20 * day)

			pasted := testkit.Token("", " same\n")
			result, err := w.Proxy.CreatePluginStaticCredentials(t.Context(), "okta", pasted, options)
			require.NoError(t, err)
			require.Equal(t, []types.Twin{{Name: "okta-2", Of: "okta-1"}}, result.Twins)
			original, twin := infoOf(t, w, "okta-1"), infoOf(t, w, "okta-2")
			require.Equal(t, original.Created, twin.Created)
			require.Equal(t, original.Metadata.Expires, twin.Metadata.Expires)
			require.Equal(t, "okta-1", twin.TwinOf)
			require.Zero(t, twin.RetireAfter)
		})
	}
}

func TestTheSecretInUseIsRefusedUnlessSomethingIsNew(t *testing.T) {
	w := testkit.New(t)
	req := w.Request("okta", w.Okta.Vendor, "in use")
	expires := w.Clock.Now().Add(400 * day)
	req.Credentials[0].Metadata = types.Metadata{Expires: expires, Labels: map[string]string{"team": "it"}}
	w.Run(req)
	add := func(metadata types.Metadata) error {
		credential := testkit.Token("", "in use")
		credential.Metadata = metadata
		options := types.WriteOptions{RefuseSecretInUse: true}
		_, err := w.Proxy.CreatePluginStaticCredentials(t.Context(), "okta", credential, options)
		return err
	}

	for _, nothingNew := range []types.Metadata{
		{}, {Name: "another-name"}, {Expires: expires}, {Labels: map[string]string{"team": "it"}},
	} {
		require.ErrorContains(t, add(nothingNew), "that is the secret in use, as okta-1")
	}
	require.NoError(t, add(types.Metadata{Expires: expires.Add(day)}))
	require.NoError(t, add(types.Metadata{Labels: map[string]string{"team": "security"}}))

	// One that the plugin has fallen back to is in use too.
	w.Rotate("okta", w.Okta.Credential("typo"), noCheck)
	w.WaitForStatus(0, "okta", types.StatusDegraded, "okta-3")
	require.ErrorContains(t, add(types.Metadata{}), "that is the secret in use, as okta-3")

	// One that was rejected is not, and adding it again has it tried at once.
	w.Okta.Revoke("in use")
	w.WaitForStatus(time.Minute, "okta", types.StatusUnauthorized, "")
	w.Stop()
	w.Config.DisableManager = true
	w.Start()
	w.Okta.Accept("in use")
	require.NoError(t, add(types.Metadata{}))
}

func TestApplySaysThatItGoesBackEvenToADeletedSecret(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	original := w.Request("okta", w.Okta.Vendor, "CANARY-first")
	w.Create(original)
	created := w.Clock.Now()
	w.Clock.Advance(day)
	w.Rotate("okta", w.Okta.Accept("second"), types.WriteOptions{})

	original.Options.DryRun = true
	plan, err := w.Proxy.ApplyPlugin(t.Context(), original)
	require.NoError(t, err)
	require.Equal(t, []types.Twin{{Name: "okta-3", Of: "okta-1", GoesBack: true}}, plan.Twins)

	require.NoError(t, w.Proxy.DeletePluginStaticCredentials(t.Context(), "okta-1"))
	require.NoError(t, w.Admin.RotateKeys(t.Context(), nil))
	require.False(t, testkit.Holds(fmt.Append(nil, w.Raw("")), "CANARY-first"))
	original.Options.DryRun = false
	result, err := w.Proxy.ApplyPlugin(t.Context(), original)
	require.NoError(t, err)
	require.Equal(t, []types.Twin{{Name: "okta-3", Of: "okta-1", Deleted: true, GoesBack: true}}, result.Twins)
	require.Equal(t, created, infoOf(t, w, "okta-3").Created)

	require.NoError(t, w.Proxy.DeletePlugin(t.Context(), "okta"))
	require.Empty(t, w.Raw("plugin"))
}

func TestTwinsAreKnownAcrossAChangeOfDestination(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	file := w.Request("hook", w.Webhook, "first")
	file.Credentials[0].Metadata.Expires = w.Clock.Now().Add(400 * day)
	w.Create(file)
	w.Rotate("hook", w.Webhook.Accept("second"), types.WriteOptions{})

	file.Plugin.Spec.Settings["api_endpoint"] += "?moved"
	file.Credentials[0].Metadata.Expires = time.Time{}
	file.Options = noCheck
	moved, err := w.Proxy.ApplyPlugin(t.Context(), file)
	require.NoError(t, err)
	goneBack := types.Twin{Name: "hook-3", Of: "hook-1", Deleted: true, GoesBack: true, DropsExpiry: true}
	require.Equal(t, []types.Twin{goneBack}, moved.Twins)

	w.Rotate("hook", w.Webhook.Credential("second"), noCheck)
	require.Equal(t, "hook-2", infoOf(t, w, "hook-4").TwinOf)
}

func TestEveryWrongGuessThatStoresNothingHasAnEvent(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("okta", w.Okta.Vendor, "right"))
	guesses := func() int { return len(w.Events(types.EventQuery{Type: events.CredentialsCompare})) }
	dryRun := types.WriteOptions{DryRun: true, NoCheck: true}

	w.Rotate("okta", w.Okta.Credential("wrong"), dryRun)
	require.Equal(t, 1, guesses())
	req := w.Request("okta", w.Okta.Vendor, "wrong")
	req.Options = dryRun
	_, err := w.Proxy.UpdatePlugin(t.Context(), req)
	require.NoError(t, err)
	require.Equal(t, 2, guesses())

	// That the vendor is asked at all shows that the secret differs.
	ctx, hangUp := context.WithCancel(t.Context())
	w.Okta.Before(func(r *http.Request) {
		hangUp()
		<-r.Context().Done()
	})
	req.Options.NoCheck = false
	_, err = w.Proxy.ApplyPlugin(ctx, req)
	require.ErrorIs(t, err, context.Canceled)
	w.Eventually(0, func() bool { return guesses() == 3 })
}
