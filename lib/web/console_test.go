package web_test

import (
	"encoding/csv"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/lib/events"
)

// addTroubles stores plugins whose order by name is the opposite of their urgency.
func (s *site) addTroubles() {
	s.Run(s.Request("a-well", s.Jamf.Vendor, canary))
	expiring := s.Request("b-expiring", s.Jira, canary+"1", canary+"2", canary+"3")
	expiring.Plugin.Spec.Rotation = &types.RotationPolicy{Every: 90 * day}
	expiring.Credentials[0].Metadata.Expires = s.Clock.Now().Add(-day)
	expiring.Credentials[2].Metadata.Expires = s.Clock.Now().Add(5 * day)
	expiring.Credentials[2].Metadata.Description = `=HYPERLINK("https://evil.invalid")`
	s.Run(expiring)
	rejected := s.Request("c-rejected", s.Okta.Vendor, canary+"1", canary+"2")
	rejected.Options.NoCheck = true
	s.Okta.Revoke(canary + "2")
	s.Create(rejected)
	s.WaitForStatus(0, "c-rejected", types.StatusDegraded, "")
}

func findAll(pattern, body string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(body, -1) {
		found = append(found, match[1])
	}
	return found
}

func (a answer) rows(t *testing.T) [][]string {
	require.Contains(t, a.header.Get("Content-Disposition"), "attachment")
	rows, err := csv.NewReader(strings.NewReader(strings.TrimPrefix(a.body, "\ufeff"))).ReadAll()
	require.NoError(t, err)
	return rows[1:]
}

func TestWhatNeedsAPersonComesFirst(t *testing.T) {
	s := newSite(t)
	s.addTroubles()
	v := s.visitor(s.enrol(types.UserAuditor))
	const names = `class="name"[^>]*>([^<]+)`

	list := v.get("/plugins").body
	require.Equal(t, []string{"c-rejected", "b-expiring", "a-well"}, findAll(names, list))
	require.Contains(t, list, s.Clock.Now().Add(5*day).Format("2 Jan 2006"))
	require.Equal(t, []string{"Ok", "Ji", "Ja"}, findAll(`class="mark[^>]*>([^<]+)`, list))

	page := v.get("/credentials").body
	order := []string{"c-rejected-2", "b-expiring-3", "b-expiring-1", "a-well-1", "c-rejected-1", "b-expiring-2"}
	require.Equal(t, order, findAll(names, page))
	states := []string{"rejected", "in_use", "expired", "in_use", "in_use", "standby"}
	require.Equal(t, states, findAll(`tag state-(\w+)`, page))
	require.Contains(t, page, "Expires in 5 days")
	require.Contains(t, page, `class="expiry" x1="52.78%"`) // Five of the ninety days to the right.
	require.Equal(t, order[:3], findAll(names, v.get("/credentials?show=attention").body))

	rows := v.get("/credentials.csv?q=JIRA").rows(t)
	require.Len(t, rows, 3)
	require.Contains(t, rows[0], `'=HYPERLINK("https://evil.invalid")`)

	require.Contains(t, v.get("/plugins/c-rejected").body, s.URL(s.Okta.Vendor))
	require.Contains(t, v.get("/plugins/c-rejected").body, ">Inventory<")
	require.NotContains(t, v.get("/plugins/b-expiring").body, ">Inventory<")
}

func TestTheAuditPageFindsLinksExportsAndVerifies(t *testing.T) {
	s := newSite(t)
	s.Run(s.Request("Okta-prod", s.Okta.Vendor, canary))
	s.Create(s.Request("gone", s.Jira, canary))
	require.NoError(t, s.Proxy.DeletePlugin(t.Context(), "gone"))
	v := s.visitor(s.enrol(types.UserAuditor))

	page := v.get("/audit").body
	require.Contains(t, page, "The log verifies")
	require.Contains(t, page, `href="/plugins/Okta-prod"`)
	require.NotContains(t, page, `href="/plugins/gone"`)
	require.Contains(t, page, `<option value="plugin.rotation.fail">`)

	const eventTypes = `<code>([^<]+)`
	const reads = "/audit?plugin=okta&event=Credentials.READ"
	require.Equal(t, []string{events.CredentialsRead}, findAll(eventTypes, v.get(reads).body))
	require.Empty(t, findAll(eventTypes, v.get(reads+"&hide=routine").body))
	require.Contains(t, v.get("/audit?plugin=otka-prod").body, "Did you mean Okta-prod?")
	require.Len(t, v.get("/audit.csv?plugin=PROD").rows(t), len(s.Events(types.EventQuery{Plugin: "Okta-prod"})))

	for key, segment := range s.Raw(layout.AuditSegments) {
		s.PutRaw(key, strings.ReplaceAll(segment, "gone", "here"))
	}
	s.Eventually(0, func() bool { return strings.Contains(v.get("/audit").body, "The log does not verify") })
}

func TestRotatingOnThePageKeepsTheUsername(t *testing.T) {
	s := newSite(t)
	s.Run(s.Request("jira", s.Jira, canary+"1"))
	s.Jira.Accept(canary + "2")
	form := url.Values{"kind": {"basic_auth"}, "spec.credentials.basic_auth.password": {canary + "2"}}
	s.visitor(s.enrol(types.UserEditor)).post("/plugins", "/plugins/jira/rotate", form)
	s.WaitForStatus(0, "jira", types.StatusRunning, "jira-2")
}

func TestEachActionHasAButtonOnAPhoneToo(t *testing.T) {
	b := newBrowser(t)
	b.Okta.Update(func() { b.Okta.Users = append(b.Okta.Users, standin.OktaUsers(120)[len(b.Okta.Users):]...) })
	b.addTroubles()
	b.signIn(types.UserEditor)
	b.do(chromedp.EmulateViewport(320, 640))
	for _, path := range []string{"/credentials", "/audit", "/plugins", "/plugins/c-rejected"} {
		b.open(path)
		require.Less(t, evaluate[float64](b, `document.querySelector("header").offsetHeight`), 60.0, path)
		require.LessOrEqual(t, evaluate[float64](b, `document.documentElement.scrollWidth`), 320.0, path)
	}

	b.click("#pause")
	b.see("Paused", "Resume")
	b.click("#unpause")
	b.see("Degraded", "Sync now")
	b.Okta.Accept(canary + "2")
	b.click("#check")
	b.see("All work", "c-rejected-1")
	b.click(".actions a")
	b.see("Running")
	b.click("#sync")
	b.see("The plugin syncs now", "120")

	b.open("/plugins/c-rejected/inventory")
	b.fill("q", "USER117")
	b.click(".search button")
	require.Equal(t, 1, evaluate[int](b, `document.querySelectorAll("tbody tr").length`))
	b.see("user117@example.com")
}
