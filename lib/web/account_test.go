package web_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/webauthn"
	"github.com/chromedp/chromedp"
	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/auth"
)

// plugInKey gives the browser an authenticator, and returns how to lose it.
func (b *browser) plugInKey() (lose func()) {
	b.open("/login")
	_, err := chromedp.Call(b.ctx, webauthn.Enable, webauthn.EnableParams{})
	require.NoError(b.t, err)
	added, err := chromedp.Call(b.ctx, webauthn.AddVirtualAuthenticator, webauthn.AddVirtualAuthenticatorParams{
		Options: &webauthn.VirtualAuthenticatorOptions{
			Protocol:                    "ctap2",
			Transport:                   "usb",
			HasResidentKey:              true,
			HasUserVerification:         true,
			IsUserVerified:              true,
			AutomaticPresenceSimulation: true,
		},
	})
	require.NoError(b.t, err)
	return func() {
		params := webauthn.ClearCredentialsParams(added)
		_, err := chromedp.Call(b.ctx, webauthn.ClearCredentials, params)
		require.NoError(b.t, err)
	}
}

func (b *browser) moveToLocalhost() {
	b.origin = strings.Replace(b.origin, "127.0.0.1", "localhost", 1)
}

func TestAPasskeyIsAddedUsedAndRemoved(t *testing.T) {
	b := newBrowser(t)
	b.plugInKey()
	b.signIn(types.UserEditor)
	b.click("a.who")
	b.see("Passkeys need a host name")
	b.click("#elsewhere")
	b.typePassword("editor")
	b.fill("passkey_name", "<b>Laptop</b>")
	b.click("#add-passkey")
	b.see("The passkey was added", "<b>Laptop</b>", "For localhost")
	b.do(chromedp.Click(chromedp.CSS("#add-passkey")))
	b.see("already holds one of your passkeys")

	b.click(".account button")
	b.typePassword("editor")
	b.see("Now use your passkey")
	b.click("#passkey")
	b.click("a.who")
	b.see("last used just now", "with a passkey")

	b.Clock.Advance(11 * time.Minute)
	b.do(chromedp.Reload())
	require.NotContains(t, b.text(), "Remove")
	b.click("#again")
	b.click("#passkey")
	b.click(".remove-passkey")
	b.see("The passkey was removed")
}

func TestARequiredPasskeyComesFirstAndAResetReplacesIt(t *testing.T) {
	b := newBrowser(t, func(string) auth.SignInConfig { return auth.SignInConfig{RequirePasskeys: true} })
	b.moveToLocalhost()
	lose := b.plugInKey()
	b.enrol(types.UserEditor)
	b.open("/audit")
	b.typePassword("editor")
	b.see("This server requires one")
	b.click("#add-passkey")
	b.see("editor added a passkey")

	b.click(".account button")
	lose()
	b.do(chromedp.Click(chromedp.CSS("#passkey")))
	b.see("No passkey was used")
	link, err := b.Admin.ResetUser(t.Context(), "editor")
	require.NoError(t, err)
	b.open("/invite/" + link.Token.Reveal())
	b.fill("password", "passwordpassword", "repeat", "passwordpassword")
	b.click("button")
	b.see("Password only repeats one word")
	b.fill("password", password, "repeat", password)
	b.click("button")
	b.click("#add-passkey")
	b.see("Add a plugin")
}

func TestAPersonChangesTheirPasswordAndEndsSessions(t *testing.T) {
	b := newBrowser(t)
	b.signIn(types.UserAuditor)
	b.click("a.who")
	b.see("Chrome on ", "from 127.0.0.1, with a password", "with a link")
	b.click(".end-session")
	b.see("That session has ended")
	require.NotContains(t, b.text(), "with a link")

	const next = "another CANARYBIRD altogether"
	for _, c := range [][4]string{
		{"a wrong CANARYBIRD", next, next, "Current password is wrong."},
		{password, next, next + "!", "The two passwords differ."},
		{password, "Password2026!", "Password2026!", "New password is too easy to guess"},
		{password, next, next, "Your password was changed"},
	} {
		b.fill("current_password", c[0], "password", c[1], "repeat", c[2])
		b.click("#change-password")
		b.see(c[3])
	}
	other, err := b.Proxy.SignIn(t.Context(), types.SignInRequest{Name: "auditor", Password: types.NewSecret(next)})
	require.NoError(t, err)
	b.open("/account")
	b.click("#end-others")
	_, err = b.Proxy.GetSession(t.Context(), other.Token)
	require.True(t, trace.IsNotFound(err))
}

func TestNoAccountChangesWithoutItsSessionAndToken(t *testing.T) {
	s := newSite(t)
	person, stranger := s.visitor(s.enrol(types.UserEditor)), s.visitor(types.NewSecret("guess"))
	before := s.Events(types.EventQuery{})
	for _, path := range []string{
		"/account/password", "/account/passkeys", "/account/passkeys/delete",
		"/account/sessions/end", "/account/sessions/end-others", "/cli/login",
	} {
		require.Equal(t, http.StatusForbidden, person.send(http.MethodPost, path, url.Values{}).status, path)
		require.Equal(t, "/login", stranger.post("/login", path, url.Values{}).header.Get("Location"), path)
	}
	require.Equal(t, before, s.Events(types.EventQuery{}))
}
