package web_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/oidcprovider"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/web"
)

// signInAtProvider goes through the pages of oidc-provider.
func (b *browser) signInAtProvider(subject string) {
	b.t.Helper()
	b.click("#sso")
	b.fill("login", subject, "password", "any")
	b.click("button[type=submit]")
	b.see("Authorize")
	b.click("button[type=submit]")
}

func (b *browser) forgetCookies() {
	_, err := chromedp.Call(b.ctx, network.ClearBrowserCookies, struct{}{})
	require.NoError(b.t, err)
}

func TestSingleSignOnWithARealProvider(t *testing.T) {
	for _, userinfoOnly := range []bool{false, true} {
		t.Run(fmt.Sprint("userinfo only: ", userinfoOnly), func(t *testing.T) {
			var provider *oidcprovider.Real
			b := newBrowser(t, func(publicURL string) auth.SignInConfig {
				provider = oidcprovider.Start(t, publicURL+web.SSOCallbackPath, userinfoOnly)
				return auth.SignInConfig{SSO: oidcprovider.Config(provider.Issuer), DisablePasswords: true}
			})
			provider.SetAccount("first", "first@example.com", "staff", "editors")
			provider.SetAccount("second", "second@example.com", "staff")

			b.open("/audit?event=user.login")
			b.see("Sign in with Acme ID")
			require.NotContains(t, b.text(), "Password")
			b.signInAtProvider("first")
			b.see("Sign-in by sso:first@example.com through single sign-on", "editor")

			provider.SetAccount("first", "first@example.com", "auditors")
			b.click(".account button")
			b.click("#sso") // The provider remembers them.
			b.click("a.who")
			b.see("sso:first@example.com, an auditor", "Acme ID gives you that role")

			b.forgetCookies()
			b.open("/plugins")
			b.signInAtProvider("second")
			b.see("You have no role here", "holds staff")
			b.do(chromedp.Reload())
			b.see("This attempt was already used")
		})
	}
}

func TestSingleSignOnReturnsOnlyToOurOwnPages(t *testing.T) {
	provider := oidcprovider.NewStandIn(clockwork.NewRealClock())
	defer provider.Close()
	provider.Say(oidcprovider.Answer{Token: `{"email": "editor@example.com", "groups": ["editors"]}`})
	s := newSite(t, func(string) auth.SignInConfig { return auth.SignInConfig{SSO: oidcprovider.Config(provider.URL)} })
	// comeBack returns the proxy's answer to a browser with the given cookies.
	comeBack := func(begun answer, cookies string) answer {
		target := strings.TrimPrefix(begun.header.Get("Location"), provider.URL)
		atProvider := &visitor{t: t, server: provider.Server, header: http.Header{}}
		callback := strings.TrimPrefix(atProvider.get(target).header.Get("Location"), s.server.URL)
		return (&visitor{t: t, server: s.server, header: http.Header{"Cookie": {cookies}}}).get(callback)
	}
	v := s.visitor(types.Secret{})
	for next, want := range map[string]string{
		"/audit?user=x":        "/audit?user=x",
		"//evil.invalid":       "/plugins",
		`/\evil.invalid`:       "/plugins",
		"https://evil.invalid": "/plugins",
	} {
		begun := v.get("/login/sso?redirect_uri=https://evil.invalid&next=" + url.QueryEscape(next))
		require.NotContains(t, fmt.Sprint(begun.header), "evil")
		planted := "__Host-plugsafe_visitor=v; __Host-plugsafe_next=" + url.QueryEscape(next)
		require.Equal(t, want, comeBack(begun, planted).header.Get("Location"))
	}

	inOtherBrowser := comeBack(v.get("/login/sso"), "__Host-plugsafe_visitor=other")
	require.Equal(t, http.StatusForbidden, inOtherBrowser.status)
	require.NotContains(t, fmt.Sprint(inOtherBrowser.header), "plugsafe_session")

	v.header.Set("Host", "localhost")
	require.Equal(t, s.server.URL+"/login/sso", v.get("/login/sso").header.Get("Location"))
}
