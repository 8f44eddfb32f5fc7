package web_test

import (
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
)

func TestThePageRefusesTheSecretInUseAndWarnsOfOtherSlips(t *testing.T) {
	b := newBrowser(t)
	b.signIn(types.UserEditor)
	b.Run(b.Request("okta", b.Okta.Vendor, canary+"-old", canary))
	rotate := func(token, expires string) {
		b.open("/plugins/okta/rotate")
		b.fill("spec.credentials.api_token", token)
		if expires != "" {
			b.do(chromedp.SetValue(input("metadata.expires"), expires))
		}
		b.click("#save")
	}

	rotate(canary, "")
	b.see("That is the secret in use, as okta-2")
	require.Len(t, b.Credentials("okta"), 2)

	rotate(canary, "2020-01-01")
	b.see("not a new one", "The expiry date that you gave has passed", "with the secret of okta-2", "Expired")

	rotate(canary+"-old", "")
	b.see("That is an older secret")
	expired := evaluate[string](b, `document.querySelector(".timeline li:nth-child(2)").innerText`)
	require.Contains(t, expired, "Expired")
	require.NotContains(t, expired, "Standby")
}

func TestAnEditorRollsBackOnlyToWhatWorks(t *testing.T) {
	b := newBrowser(t)
	b.signIn(types.UserEditor)
	b.Run(b.Request("okta", b.Okta.Vendor, canary+"-old", canary))
	b.open("/plugins/okta/credentials/okta-2/delete")
	b.see("okta-1, which may no longer work")

	b.Okta.Revoke(canary + "-old")
	b.open("/plugins/okta")
	b.click("#rollback")
	b.see("Roll back to okta-1?")
	b.click("#save")
	b.see("nothing was rolled back")
	require.Len(t, b.Credentials("okta"), 2)

	b.Okta.Accept(canary + "-old")
	b.click("#save")
	b.see("the plugin goes back to it")
	b.WaitForStatus(0, "okta", types.StatusRunning, "okta-1")
	require.Equal(t, "editor", b.Events(types.EventQuery{Type: events.CredentialsDelete})[0].User)
}

func TestADeletePageThatHasGoneStaleAsksAgain(t *testing.T) {
	b := newBrowser(t)
	b.signIn(types.UserEditor)
	b.Run(b.Request("okta", b.Okta.Vendor, canary+"-old", canary))
	b.open("/plugins/okta/credentials/okta-1/delete")
	b.see("is not using this credential")
	_, err := b.Proxy.RollBack(t.Context(), types.RollbackRequest{Plugin: "okta"})
	require.NoError(t, err)
	b.click("#save")
	b.see("Nothing was deleted", "This is the last credential")
	require.Equal(t, []string{"okta-1"}, b.Credentials("okta"))
}
