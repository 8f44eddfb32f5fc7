package web_test

import (
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/web"
)

// visitor sends what a browser would not.
type visitor struct {
	t      *testing.T
	server *httptest.Server
	header http.Header
}

type answer struct {
	status int
	header http.Header
	body   string
}

func (s *site) visitor(session types.Secret) *visitor {
	cookies := "__Host-plugsafe_session=" + session.Reveal() + "; __Host-plugsafe_visitor=v"
	return &visitor{t: s.t, server: s.server, header: http.Header{"Cookie": {cookies}}}
}

func (v *visitor) send(method, path string, form url.Values) answer {
	return v.sendBody(method, path, "application/x-www-form-urlencoded", strings.NewReader(form.Encode()))
}

func (v *visitor) sendBody(method, path, contentType string, content io.Reader) answer {
	req, err := http.NewRequestWithContext(v.t.Context(), method, v.server.URL+path, content)
	require.NoError(v.t, err)
	req.Header, req.Host = v.header.Clone(), v.header.Get("Host")
	req.Header.Set("Content-Type", contentType)
	reply, err := v.server.Client().Transport.RoundTrip(req)
	require.NoError(v.t, err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	require.NoError(v.t, err)
	return answer{reply.StatusCode, reply.Header, string(body)}
}

func (v *visitor) get(path string) answer { return v.send(http.MethodGet, path, nil) }

func find(pattern, body string) string {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(body); match != nil {
		return html.UnescapeString(match[1])
	}
	return ""
}

// post sends a form with the token that the given page has.
func (v *visitor) post(tokenPage, path string, form url.Values) answer {
	form.Set("csrf", v.token(tokenPage))
	return v.send(http.MethodPost, path, form)
}

func (v *visitor) token(page string) string {
	return find(`name="csrf" value="([^"]+)"`, v.get(page).body)
}

// errorAt is what the page says is wrong with a field.
func (a answer) errorAt(field string) string {
	return find(`id="`+regexp.QuoteMeta(field)+`-note"[^>]*>\s*<p class="error" role="alert">([^<]*)`, a.body)
}

var changingPaths = []string{
	"/catalog/okta", "/plugins/okta/settings", "/plugins/okta/rotate", "/plugins/okta/reconnect",
	"/plugins/okta/delete", "/plugins/okta/credentials/okta-1/delete", "/plugins/okta/rollback",
	"/plugins/okta/rotation/start", "/plugins/okta/rotation/abandon", "/plugins/okta/rotation/resume",
	"/plugins/okta/check", "/plugins/okta/sync", "/plugins/okta/pause", "/plugins/okta/resume",
}

func TestNoChangeWithoutAnEditorsSessionAndToken(t *testing.T) {
	s := newSite(t)
	s.Run(s.Request("okta", s.Okta.Vendor, canary))
	editor := s.visitor(s.enrol(types.UserEditor))
	auditor := s.visitor(s.enrol(types.UserAuditor))
	stranger := s.visitor(types.NewSecret("guess"))
	crossSite := s.visitor(types.Secret{})
	crossSite.header = editor.header.Clone()
	crossSite.header.Set("Sec-Fetch-Site", "cross-site")
	before := s.Events(types.EventQuery{})

	form := url.Values{
		"metadata.name":              {"new"},
		"spec.settings.org_url":      {s.URL(s.Okta.Vendor)},
		"spec.credentials.api_token": {canary},
	}
	for _, path := range changingPaths {
		require.Equal(t, http.StatusForbidden, auditor.post("/plugins", path, form).status, path)
		require.Equal(t, http.StatusForbidden, editor.send(http.MethodPost, path, form).status,
			"%s with another session's token", path)
		require.Equal(t, http.StatusForbidden, crossSite.post("/plugins", path, form).status, path)
		require.Equal(t, "/login", stranger.send(http.MethodPost, path, form).header.Get("Location"), path)
	}
	require.Equal(t, http.StatusForbidden, auditor.get("/oauth/callback?state=s&code=c").status)
	login := url.Values{"name": {"editor"}, "password": {password}}
	require.Equal(t, http.StatusForbidden, stranger.send(http.MethodPost, "/login", login).status)
	since := s.Events(types.EventQuery{})[len(before):]
	require.Len(t, since, len(changingPaths)+1)
	for i, path := range append(slices.Clone(changingPaths), "/oauth/callback") {
		require.Equal(t, events.AccessDenied+" auditor", since[i].Type+" "+since[i].User)
		require.True(t, strings.HasSuffix(since[i].Message, " "+path), since[i].Message)
	}
	require.Equal(t, http.StatusSeeOther, editor.post("/plugins", "/catalog/okta", form).status)
}

func TestEveryResponseIsLockedDown(t *testing.T) {
	s := newSite(t)
	v := s.visitor(s.enrol(types.UserEditor))
	for path, status := range map[string]int{
		"/plugins":                        200,
		"/login":                          200,
		"/static/app.css":                 200,
		"/":                               303,
		"/nothing":                        404,
		"/plugins/%ff":                    404,
		"/static/../templates/login.html": 307,
		"/invite/guess":                   404,
		"/catalog/none":                   404,
		"/plugins?page=!":                 422,
		"/credentials":                    200,
		"/credentials?page=-1":            422,
		"/audit.csv?to=x":                 422,
		"/plugins?status=odd":             422,
		"/audit?from=x":                   422,
		"/plugins?q=%ff":                  422,
	} {
		got := v.get(path)
		require.Equal(t, status, got.status, path)
		require.Equal(t, "no-store", got.header.Get("Cache-Control"), path)
		require.Contains(t, got.header.Get("Content-Security-Policy"), "default-src 'none'", path)
		require.NotContains(t, got.header.Get("Content-Security-Policy"), "unsafe", path)
	}
	v.header.Set("Host", "rebound.invalid")
	require.Equal(t, http.StatusMisdirectedRequest, v.get("/plugins").status)

	_, err := web.NewHandler(web.Config{Client: s.Proxy, PublicURL: "http://plugsafe.invalid"})
	require.ErrorContains(t, err, "loopback alone")
}

func TestSignInReturnsOnlyToOurOwnPages(t *testing.T) {
	s := newSite(t)
	s.enrol(types.UserEditor)
	v := s.visitor(types.Secret{})
	login := url.Values{"name": {"editor"}, "password": {password}}
	for next, want := range map[string]string{
		"/audit?user=x":        "/audit?user=x",
		"//evil.invalid":       "/plugins",
		`/\evil.invalid`:       "/plugins",
		`/a/../\evil.invalid`:  "/plugins",
		"https://evil.invalid": "/plugins",
	} {
		got := v.post("/login", "/login?next="+url.QueryEscape(next), login)
		require.Equal(t, want, got.header.Get("Location"))
		require.Regexp(t, `^__Host-plugsafe_session=\w+; Path=/; HttpOnly; Secure; SameSite=Lax$`,
			got.header.Get("Set-Cookie"))
	}
}

func TestAnyProxyServesASessionAndOnlyATerminatorIsBelieved(t *testing.T) {
	s := newSite(t)
	v := s.visitor(s.enrol(types.UserEditor))
	v.header.Set("X-Forwarded-For", "198.51.100.1, 192.0.2.7")
	for _, behindTerminator := range []bool{false, true} {
		s.Create(s.Request("okta", s.Okta.Vendor, canary))
		v.server = s.startProxy(web.Config{TrustForwardedFor: behindTerminator})
		require.Equal(t, http.StatusSeeOther, v.post("/plugins", "/plugins/okta/delete", url.Values{}).status)
	}
	deleted := s.Events(types.EventQuery{Type: events.PluginDelete, User: "editor"})
	require.Equal(t, []string{"127.0.0.1", "192.0.2.7"}, []string{deleted[0].RemoteAddr, deleted[1].RemoteAddr})
}

func TestPluginsArePagedAndSearched(t *testing.T) {
	s := newSite(t)
	for i := range 120 {
		req := s.Request(fmt.Sprintf("okta-%03d", i), s.Okta.Vendor, canary)
		req.Options.NoCheck = true
		s.Create(req)
	}
	v := s.visitor(s.enrol(types.UserAuditor))
	for query, want := range map[string][]int{
		"":                 {50, 50, 20},
		"?q=OKTA-0":        {50, 50},
		"?q=119":           {1},
		"?status=degraded": {0},
	} {
		var sizes []int
		for next := "/plugins" + query; next != ""; {
			page := v.get(next).body
			sizes, next = append(sizes, strings.Count(page, `<a class="name"`)), find(`rel="next" href="([^"]+)"`, page)
		}
		require.Equal(t, want, sizes, query)
	}
}

func TestAssistReadsTheKeyForEachQuestionAndPassesOnNoEcho(t *testing.T) {
	const first, second = "sk-" + canary + "-first-key-1111", "sk-" + canary + "-second-key-2222"
	s := newSite(t)
	v := s.visitor(s.enrol(types.UserAuditor))
	require.Contains(t, v.get("/assist").body, "not set up")
	req := s.Request(types.AssistName, s.OpenAI, first)
	req.Plugin.Spec.Settings["model"] = "gpt-4.1"
	s.Run(req)
	s.Run(s.Request("okta", s.Okta.Vendor, canary))
	ask := func() answer { return v.post("/assist", "/assist", url.Values{"question": {"How is okta?"}}) }

	require.Contains(t, ask().body, "You asked: How is okta?")
	sent := s.OpenAI.Received()[0]
	require.Contains(t, sent, "gpt-4.1")
	require.Contains(t, sent, `"name":"okta","type":"okta","status":{"code":"running"`)
	require.Contains(t, sent, "added credential okta-1")
	require.NotContains(t, sent, canary)
	require.NotContains(t, sent, "127.0.0.1")

	newest := s.Rotate(types.AssistName, s.OpenAI.Accept(second), types.WriteOptions{})
	s.WaitForStatus(0, types.AssistName, types.StatusRunning, newest)
	s.OpenAI.Revoke(second)
	refused := ask()
	require.Contains(t, refused.body, "OpenAI rejected the credential (401)")
	require.NotContains(t, refused.body+s.log.String(), "sk-CANAR")
	require.NotContains(t, refused.body, "*2222")
	s.WaitForStatus(time.Minute, types.AssistName, types.StatusDegraded, "")
	require.Contains(t, ask().body, "You asked")

	var read []string
	for _, event := range s.Events(types.EventQuery{Type: events.CredentialsRead, User: "auditor"}) {
		read = append(read, event.Name)
	}
	require.Equal(t, []string{"openai-default", "openai-default-2", "openai-default"}, read)
}
