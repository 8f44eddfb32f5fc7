package web_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/lib/events"
)

const tokenField = "spec.credentials.api_token"

func TestFirstUserConnectsOktaRotatesAndDeletes(t *testing.T) {
	b := newBrowser(t)
	invitation, err := b.Server.InviteFirstUser(t.Context())
	require.NoError(t, err)
	b.open("/invite/" + invitation.Token.Reveal())
	b.fill("name", "first", "password", password, "repeat", password+"x")
	b.click("main button")
	b.see("The two passwords differ")
	b.fill("password", password, "repeat", password)
	b.click("main button")
	b.see("No plugins yet")

	b.click(`a[href="/catalog"]`)
	b.click(`a[href="/catalog/okta"]`)
	b.see("Security › API › Tokens")
	b.fill("metadata.name", "okta-prod", "spec.settings.org_url", b.URL(b.Okta.Vendor), tokenField, canary+"-typo")
	b.click("#save")
	note := evaluate[string](b, `document.getElementById(%q).innerText`, tokenField+"-note")
	require.Contains(t, note, "Okta rejected the credential (401)")
	require.Equal(t, "okta-prod", b.value("metadata.name"))
	require.Equal(t, b.URL(b.Okta.Vendor), b.value("spec.settings.org_url"))
	require.Empty(t, b.value(tokenField))

	b.Okta.Accept(canary + "-1")
	b.fill(tokenField, " "+canary+"-1 ")
	b.click("#save")
	b.see("The plugin was added", "Running", "okta-prod-1", "added by first", "User items")
	b.click(`a[href$="/inventory"]`)
	b.see("user5@example.com", "DEPROVISIONED")

	b.click(`a[href$="/rotate"]`)
	b.fill(tokenField, canary+"-2")
	b.click("#save")
	b.see("Okta rejected")
	b.Okta.Accept(canary + "-2")
	b.fill(tokenField, canary+"-2")
	expires := b.Clock.Now().AddDate(0, 0, 20).Format(time.DateOnly)
	b.do(chromedp.SetValue(input("metadata.expires"), expires), chromedp.SetValue(input("retire_after"), "168h"))
	b.click("#save")
	b.see("okta-prod-2 In use", "expires within 30 days", "retires older ones after 7d")

	b.Okta.Revoke(canary + "-2")
	b.WaitForStatus(time.Minute, "okta-prod", types.StatusDegraded, "")
	b.see("Degraded", "okta-prod-2 Rejected", "okta-prod-1 In use")
	b.click(`a[aria-label="Delete okta-prod-2"]`)
	b.click("#save")
	b.see("The credential was deleted", "Running")

	b.click(`.tabs a[href$="/audit"]`)
	b.see("first added credential okta-prod-2 to okta-prod")
	b.click(`a[href="/plugins/okta-prod/delete"]`)
	b.see("The credential okta-prod-1", "Inventory of kind user: 5")
	b.click("#save")
	b.see("No plugins yet")
	require.Empty(t, b.Raw("plugin"))

	b.open("/audit")
	b.fill("event", events.PluginDelete, "user", "first")
	b.follow(chromedp.KeyEvent("\r"))
	b.see("first deleted plugin okta-prod", "127.0.0.1")
	require.Equal(t, 1, evaluate[int](b, `document.querySelectorAll("tbody tr").length`))
	b.click(".account button")
	b.see("You are signed out")
}

func TestEveryTypeIsOnboardedFromItsGeneratedForm(t *testing.T) {
	b := newBrowser(t)
	b.signIn(types.UserEditor)
	require.Len(t, b.Vendors, len(b.Config.Types))
	for _, vendor := range b.Vendors {
		b.open("/catalog")
		b.click(fmt.Sprintf(`a[href="/catalog/%s"]`, vendor.Type))
		b.fillSettings(vendor)
		b.fillCredential(vendor.Accept(canary))
		b.follow(chromedp.KeyEvent("\r"))
		b.see("The plugin was added", "Running")
	}

	b.click(`nav a[href="/assist"]`)
	b.see("sends your question to OpenAI")
	b.fill("question", "Is <b>all</b> well?")
	b.click("#save")
	b.see("You asked: Is <b>all</b> well?")
}

func TestSlackIsConnectedThroughItsRedirect(t *testing.T) {
	b := newBrowser(t)
	b.signIn(types.UserEditor)
	answer := func(button string) {
		b.open("/catalog/slack")
		b.fill("spec.settings.channel", standin.SlackChannel)
		b.click(`[name=oauth]`)
		b.see("Stand-in for Slack")
		b.click(button)
	}
	answer("#deny")
	b.see("Access was not granted")
	require.Empty(t, b.Raw("plugin"))

	answer("#allow")
	b.see("The plugin is connected", "Running", "no static credentials")
	require.Equal(t, "editor", b.Events(types.EventQuery{Type: events.PluginCreate})[0].User)
}

func TestSettingsAreEditedSafely(t *testing.T) {
	b := newBrowser(t)
	b.signIn(types.UserEditor)
	b.Run(b.Request("okta", b.Okta.Vendor, canary))
	elsewhere := standin.NewOkta(b.Clock)
	b.Serve(elsewhere.Vendor)
	elsewhere.Accept(canary + "-new")

	b.open("/plugins/okta/settings")
	b.fill("spec.settings.sync_interval", "soon")
	b.click("#save")
	b.see("Sync interval must be a duration")
	theirs := b.Plugin("okta")
	theirs.Metadata.Description = "edited meanwhile"
	_, err := b.Proxy.UpdatePlugin(t.Context(), types.PluginRequest{Plugin: theirs})
	require.NoError(t, err)
	b.fill("spec.settings.sync_interval", "1h")
	b.click("#save")
	b.see("Someone else edited this plugin")

	b.fill("spec.settings.org_url", b.URL(elsewhere.Vendor))
	b.click("#save")
	b.see("needs a new credential")
	b.fill(tokenField, canary+"-new")
	b.click("#save")
	b.see("The settings were saved", "okta-2 In use", "edited meanwhile")
	require.Equal(t, "1h", b.Plugin("okta").Spec.Settings["sync_interval"])
	require.Equal(t, []string{"okta-2"}, b.Credentials("okta"))
}

func TestAnAuditorSeesHostileTextAsTextAndHasNothingToChange(t *testing.T) {
	const hostile = `"><img src=x onerror=alert(1)><script>alert(1)</script>`
	b := newBrowser(t)
	b.Okta.Update(func() { b.Okta.Users[0].Login, b.Okta.Users[0].ID = hostile, hostile })
	req := b.Request("okta", b.Okta.Vendor, canary)
	req.Plugin.Metadata.Description = hostile + strings.Repeat("W", 300)
	b.Run(req)
	b.Inventory(0, "okta", time.Time{})
	require.NoError(t, b.Server.EmitEvent(t.Context(), types.Event{
		Type:    "news",
		User:    hostile,
		Plugin:  "okta",
		Message: hostile,
	}))
	b.signIn(types.UserAuditor)

	b.do(chromedp.EmulateViewport(360, 740))
	for _, path := range []string{
		"/plugins/okta",
		"/plugins/okta/inventory",
		"/plugins/okta/audit",
		"/plugins/okta/settings",
		"/audit",
		"/plugins?q=" + hostile,
	} {
		b.open(path)
		shown := evaluate[string](b,
			`document.body.innerText + [...document.querySelectorAll("input")].map(i => i.value)`)
		require.Contains(t, shown, hostile, path)
		require.Zero(t, evaluate[int](b, `document.querySelectorAll("main img, main script").length`), path)
		editorControls := evaluate[int](b,
			`document.querySelectorAll("a[href$=rotate], a[href$=delete], a[href$=catalog], #save").length`)
		require.Zero(t, editorControls, path)
		width := evaluate[int](b, `document.documentElement.scrollWidth`)
		require.LessOrEqual(t, width, 360, "%s is wider than a phone", path)
	}
	b.open("/plugins/okta/rotate")
	b.see("change nothing")

	b.open("/plugins/okta")
	require.NoError(t, b.Admin.DeleteUser(t.Context(), "auditor"))
	b.until(`location.pathname === "/login"`)
}
