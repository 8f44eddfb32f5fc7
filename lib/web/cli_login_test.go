package web_test

import (
	"crypto/x509"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/signin/handover"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

// commandLine waits for a browser, and returns the path of its link.
func commandLine(t *testing.T) (listener *handover.Listener, link string, publicKey []byte) {
	publicKey, err := x509.MarshalPKIXPublicKey(testkit.NewAuthenticator(t, "").Key.Public())
	require.NoError(t, err)
	listener, err = handover.Listen(t.Context(), 0, publicKey)
	require.NoError(t, err)
	t.Cleanup(listener.Close)
	return listener, listener.Link(&handover.Proxy{}), publicKey
}

func TestABrowserHandsASignInToTheCommandLine(t *testing.T) {
	b := newBrowser(t)
	b.enrol(types.UserEditor)
	listener, link, publicKey := commandLine(t)
	b.open(link)
	b.typePassword("editor")
	b.see("asks to act as editor", listener.Mark())
	b.click("#confirm")
	b.see("Confirmed")
	code, err := listener.Wait(t.Context())
	require.NoError(t, err)
	_, err = b.Proxy.CompleteLogin(t.Context(), code, publicKey)
	require.NoError(t, err)

	listener, link, _ = commandLine(t)
	b.open(link)
	b.click("#cancel")
	_, err = listener.Wait(t.Context())
	require.ErrorIs(t, err, handover.ErrDeclined)
	b.open("/account")
	b.see("Command line")
}

func TestALoginCodeGoesOnlyToTheBrowsersOwnMachine(t *testing.T) {
	s := newSite(t)
	v := s.visitor(s.enrol(types.UserEditor))
	listener, link, _ := commandLine(t)
	require.Equal(t, http.StatusOK, v.get(link).status)
	require.Empty(t, s.Raw(layout.LoginCodes), "opening the link confirms nothing")

	own := url.Values{"redirect": {"https://evil.invalid"}, "host": {"evil.invalid"}, "next": {"//evil.invalid"}}
	confirmed := v.post(link, link+"&"+own.Encode(), own)
	require.True(t, strings.HasPrefix(confirmed.header.Get("Location"), listener.Origin()+"/callback?code="))
	for _, port := range []string{"80@evil.invalid", "80/../", "80 evil.invalid", "0", "65536", "-1", ""} {
		parsed, err := url.Parse(link)
		require.NoError(t, err)
		query := parsed.Query()
		query.Set("port", port)
		crafted := parsed.Path + "?" + query.Encode()
		require.Equal(t, http.StatusUnprocessableEntity, v.get(crafted).status, port)
		require.Empty(t, v.post(link, crafted, url.Values{}).header.Get("Location"), port)
	}

	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, listener.Origin()+"/callback?code=theirs", nil)
	require.NoError(t, err)
	reply, err := http.DefaultClient.Do(req)
	require.NoError(t, err)
	require.NoError(t, reply.Body.Close())
	require.Equal(t, http.StatusForbidden, reply.StatusCode, "no other page can end the wait")

	s.Clock.Advance(11*time.Hour + time.Minute)
	require.Equal(t, "/login?next="+url.QueryEscape(link), v.get(link).header.Get("Location"),
		"a session that is nearly over would give a login that is too")
}
