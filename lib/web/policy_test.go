package web_test

import (
	"encoding/base64"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
)

const day = 24 * time.Hour

// saveSettings posts a plugin's stored settings, with fields of the policy as name and text in turn.
func (s *site) saveSettings(v *visitor, name string, policy ...string) answer {
	plugin := s.Plugin(name)
	form := url.Values{"revision": {plugin.Metadata.Revision}}
	for setting, value := range plugin.Spec.Settings {
		form.Set("spec.settings."+setting, value)
	}
	for i := 0; i < len(policy); i += 2 {
		form.Set("spec.rotation."+policy[i], policy[i+1])
	}
	return v.post("/plugins", "/plugins/"+name+"/settings", form)
}

func policyFields(page answer) (names []string) {
	for _, match := range regexp.MustCompile(`name="spec\.rotation\.(\w+)"`).FindAllStringSubmatch(page.body, -1) {
		names = append(names, match[1])
	}
	return names
}

func TestThePolicyFormOffersOnlyWhatTheCredentialCanDo(t *testing.T) {
	s := newSite(t)
	v := s.visitor(s.enrol(types.UserEditor))
	s.Create(s.Request("entra", s.EntraID.Vendor, canary))
	s.Create(s.Request("gitlab", s.GitLab.Vendor, canary))
	s.Create(s.Request("okta", s.Okta.Vendor, canary))
	s.ConnectSlack("slack")
	for name, want := range map[string][]string{
		"entra":  {"every", "at_vendor", "overlap", "window", "revoke_pasted"},
		"gitlab": {"every", "at_vendor", "window", "allow_swap"},
		"okta":   {"every"},
		"slack":  nil,
	} {
		require.Equal(t, want, policyFields(v.get("/plugins/"+name+"/settings")), name)
	}
	require.Contains(t, v.get("/plugins/okta/settings").body, "cannot make a credential of this kind at Okta")
	require.NotContains(t, v.get("/plugins/okta").body, "Rotate now")

	all, err := s.Proxy.ListPluginTypes(t.Context())
	require.NoError(t, err)
	for _, typ := range all {
		page := html.UnescapeString(v.get("/catalog/" + typ.Name).body)
		for _, method := range typ.Rotations {
			require.Contains(t, page, method.Permission, typ.Name)
			require.Contains(t, page, method.Risk, typ.Name)
		}
	}
}

func TestAPolicyIsSetKeptAndRemoved(t *testing.T) {
	s := newSite(t)
	v := s.visitor(s.enrol(types.UserEditor))
	s.Run(s.Request("entra", s.EntraID.Vendor, canary))
	const window = "Mon-Thu 09:00-15:00 Europe/Berlin"
	saved := s.saveSettings(v, "entra",
		"every", " 30D ", "at_vendor", "true", "overlap", "1d12h", "window", window, "revoke_pasted", "true")
	require.Equal(t, http.StatusSeeOther, saved.status)
	want := &types.RotationPolicy{
		Every: 30 * day, AtVendor: true, Overlap: 36 * time.Hour, Window: window, RevokePasted: true,
	}
	require.Equal(t, want, s.Plugin("entra").Spec.Rotation)
	require.Contains(t, v.get("/plugins/entra/settings").body, `value="30d"`)

	require.Equal(t, http.StatusSeeOther, s.saveSettings(v, "entra").status)
	require.Equal(t, want, s.Plugin("entra").Spec.Rotation, "a form without these fields")
	refused := v.post("/plugins", "/plugins/entra/settings", url.Values{})
	require.Equal(t, http.StatusUnprocessableEntity, refused.status)
	require.Contains(t, refused.body, `value="30d"`, "saving the form that comes back must keep it too")

	require.Equal(t, http.StatusSeeOther, s.saveSettings(v, "entra", "every", "", "overlap", "", "window", " ").status)
	require.Nil(t, s.Plugin("entra").Spec.Rotation)
}

func TestWhatIsWrongWithAPolicyShowsAtItsField(t *testing.T) {
	s := newSite(t)
	v := s.visitor(s.enrol(types.UserEditor))
	s.EntraID.Update(func() { s.EntraID.Permissions = nil })
	s.Create(s.Request("entra", s.EntraID.Vendor, canary))
	s.Create(s.Request("gitlab", s.GitLab.Vendor, canary))
	s.Create(s.Request("okta", s.Okta.Vendor, canary))
	for _, c := range []struct{ plugin, field, value, want string }{
		{"entra", "every", "monthly", "must be a duration like 30d"},
		{"entra", "every", "0", "must be at least 1s"},
		{"entra", "overlap", "31d", "must be shorter than every"},
		{"entra", "window", "weekdays", "Window "},
		{"entra", "at_vendor", "true", "Application.ReadWrite.OwnedBy"},
		{"gitlab", "at_vendor", "true", "allow_swap"},
		{"okta", "at_vendor", "true", "cannot rotate"},
	} {
		page := s.saveSettings(v, c.plugin, "every", "30d", c.field, c.value)
		require.Equal(t, http.StatusUnprocessableEntity, page.status, c)
		require.Contains(t, page.errorAt("spec.rotation."+c.field), c.want, c)
		require.Contains(t, page.body, `value="`+c.value+`"`, c)
		require.Nil(t, s.Plugin(c.plugin).Spec.Rotation, c)
	}
}

func TestOnlyTheServersOwnNoticesReachAPage(t *testing.T) {
	const notice = "To rotate itself"
	s := newSite(t)
	editor := s.enrol(types.UserEditor)
	s.Run(s.Request("entra", s.EntraID.Vendor, canary))
	saved := s.saveSettings(s.visitor(editor), "entra", "every", "30d", "at_vendor", "true")
	next := saved.header.Get("Location")
	require.Equal(t, "/plugins/entra?done=saved", next)
	cookie, err := http.ParseSetCookie(saved.header.Get("Set-Cookie"))
	require.NoError(t, err)
	visit := func(session types.Secret, value, path string) answer {
		v := s.visitor(session)
		v.header.Add("Cookie", cookie.Name+"="+value)
		return v.get(path)
	}

	shown := visit(editor, cookie.Value, next)
	require.Contains(t, shown.body, notice)
	require.Contains(t, shown.header.Get("Set-Cookie"), "Max-Age=0", "it shows once")
	require.Empty(t, visit(editor, cookie.Value, "/plugins/entra").header.Get("Set-Cookie"), "a poll leaves it")
	require.NotContains(t, visit(s.enrol(types.UserAuditor), cookie.Value, next).body, notice)

	_, signature, _ := strings.Cut(cookie.Value, ".")
	forged := base64.RawURLEncoding.EncodeToString([]byte("Forged words")) + "." + signature
	require.NotContains(t, visit(editor, forged, next+"&caution=Forged+words").body, "Forged words")
}

func TestTheListAndThePageShowWhenACredentialIsOverdue(t *testing.T) {
	s := newSite(t)
	req := s.Request("okta", s.Okta.Vendor, canary)
	req.Plugin.Spec.Rotation = &types.RotationPolicy{Every: time.Hour}
	s.Run(req)
	v := s.visitor(s.enrol(types.UserAuditor))
	s.Eventually(0, func() bool { return !s.Plugin("okta").Status.Rotation.Next.IsZero() })
	due := s.Plugin("okta").Status.Rotation.Next.Format(time.DateTime)
	for _, path := range []string{"/plugins", "/plugins/okta"} {
		require.Contains(t, v.get(path).body, due, path)
		require.NotContains(t, v.get(path).body, ">Overdue<", path)
	}

	s.Clock.Advance(time.Hour)
	s.Eventually(time.Second, func() bool { return s.Plugin("okta").Status.Rotation.Overdue })
	for _, path := range []string{"/plugins", "/plugins/okta"} {
		require.Contains(t, v.get(path).body, ">Overdue<", path)
	}
}
