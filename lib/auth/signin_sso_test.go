package auth_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/oidcprovider"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/authtest"
	"github.com/plugsafe/plugsafe/lib/events"
)

const anEditor = `{"email": "editor@example.com", "groups": ["staff", "editors"]}`

// ssoWorld is a world with a provider.
type ssoWorld struct {
	*testkit.World
	t        *testing.T
	provider *oidcprovider.StandIn
	request  types.SSORequest
}

func newSSOWorld(t *testing.T, options ...func(*auth.Config)) *ssoWorld {
	w := &ssoWorld{t: t, request: types.SSORequest{
		RedirectURL: "https://proxy.invalid/login/sso/callback",
		Browser:     types.NewSecret("a browser"),
	}}
	withProvider := func(cfg *auth.Config) {
		w.provider = oidcprovider.NewStandIn(cfg.Clock)
		t.Cleanup(w.provider.Close)
		cfg.SignIn.SSO = oidcprovider.Config(w.provider.URL)
	}
	w.World = testkit.New(t, append([]func(*auth.Config){testkit.NoManager, withProvider}, options...)...)
	return w
}

// visitProvider returns what the provider's redirect brings back.
func (w *ssoWorld) visitProvider(answer oidcprovider.Answer) types.SSOCallback {
	w.provider.Say(answer)
	target, err := w.Proxy.BeginSSO(w.t.Context(), w.request)
	require.NoError(w.t, err)
	reply := httptest.NewRecorder()
	visit := httptest.NewRequestWithContext(w.t.Context(), http.MethodGet, target, nil)
	w.provider.Config.Handler.ServeHTTP(reply, visit)
	back, err := url.Parse(reply.Header().Get("Location"))
	require.NoError(w.t, err)
	return types.SSOCallback{
		SSORequest: w.request,
		State:      types.NewSecret(back.Query().Get("state")),
		Code:       types.NewSecret(back.Query().Get("code")),
		Error:      back.Query().Get("error"),
	}
}

func (w *ssoWorld) try(answer oidcprovider.Answer) (types.Grant, error) {
	return w.Proxy.CompleteSSO(w.t.Context(), w.visitProvider(answer))
}

func (w *ssoWorld) signIn(token string) types.Grant {
	w.t.Helper()
	session, err := w.try(oidcprovider.Answer{Token: token})
	require.NoError(w.t, err)
	return session
}

// requireRefusal checks that err names the cause, and that the last event does too.
func requireRefusal(t *testing.T, w *testkit.World, err error, method, cause string) {
	t.Helper()
	require.ErrorContains(t, err, cause)
	logins := w.Events(types.EventQuery{Type: events.UserLogin})
	last := logins[len(logins)-1]
	require.False(t, last.Success)
	require.Equal(t, method, last.Details["method"])
	require.Contains(t, last.Message, cause)
}

func TestABadTokenLetsNobodyIn(t *testing.T) {
	w := newSSOWorld(t)
	with := func(claims string) oidcprovider.Answer {
		return oidcprovider.Answer{Token: `{"email": "editor@example.com", "groups": ["editors"], ` + claims + `}`}
	}
	for _, c := range []struct {
		answer oidcprovider.Answer
		cause  string
	}{
		{with(`"aud": "another app"`), "another audience"},
		{with(`"aud": ["another app", "plugsafe-console"], "azp": "another app"`), "another audience"},
		{with(`"iss": "https://other.invalid"`), "another issuer"},
		{with(fmt.Sprintf(`"exp": %d`, w.Clock.Now().Unix()-1)), "has expired"},
		{with(`"exp": null`), "ID token"},
		{with(fmt.Sprintf(`"nbf": %d`, w.Clock.Now().Unix()+3000)), "not valid yet"},
		{with(`"nonce": "another"`), "nonce is wrong"},
		{with(`"nonce": ""`), "nonce is wrong"},
		{with(`"sub": ""`), "no subject"},
		{oidcprovider.Answer{Token: anEditor, Signature: "none"}, "public-key algorithm"},
		{oidcprovider.Answer{Token: anEditor, Signature: "HS256"}, "public-key algorithm"},
		{oidcprovider.Answer{Token: anEditor, Signature: "other key"}, "signature is not the provider's"},
		{oidcprovider.Answer{Userinfo: `{"sub": "other", "groups": ["editors"]}`}, "another subject"},
		{oidcprovider.Answer{}, "userinfo endpoint failed"},
		{oidcprovider.Answer{Error: "access_denied"}, "not assigned to the app"},
		{oidcprovider.Answer{Error: "Call 555-0100 for help"}, "sent no code"},
	} {
		_, err := w.try(c.answer)
		requireRefusal(t, w.World, err, "sso", c.cause)
	}
	users, _, err := w.Admin.ListUsers(t.Context(), types.Page{})
	require.NoError(t, err)
	require.Empty(t, users)
	require.Empty(t, w.Raw(layout.Sessions))
}

func TestAStateAndACodeWorkOnceAndInOneBrowser(t *testing.T) {
	w := newSSOWorld(t)
	other := authtest.New(t, w.Config)
	refuse := func(callback types.SSOCallback, cause string) {
		t.Helper()
		_, err := w.Proxy.CompleteSSO(t.Context(), callback)
		requireRefusal(t, w.World, err, "sso", cause)
	}
	answer := oidcprovider.Answer{Token: anEditor}
	callback := w.visitProvider(answer)
	require.Empty(t, w.Raw(layout.Challenges), "a stranger stores nothing")

	inOtherBrowser, toOtherPage, forged := callback, callback, callback
	inOtherBrowser.Browser = types.NewSecret("another browser")
	toOtherPage.RedirectURL = "https://other.invalid/callback"
	forged.State = types.NewSecret("9" + callback.State.Reveal())
	for _, bad := range []types.SSOCallback{inOtherBrowser, toOtherPage, forged} {
		refuse(bad, "not begun in this browser")
	}
	_, err := other.Proxy.CompleteSSO(t.Context(), callback)
	require.NoError(t, err, "any server completes it")
	refuse(callback, "this attempt was already used")

	replayed := w.visitProvider(answer)
	replayed.Code = callback.Code
	refuse(replayed, "invalid_grant")
	injected := w.visitProvider(answer)
	injected.Code = w.visitProvider(answer).Code // Unused, but with another PKCE secret.
	refuse(injected, "invalid_grant")

	late := w.visitProvider(answer)
	w.Clock.Advance(15 * time.Minute)
	refuse(late, "has expired")
}

func TestAClaimGivesTheRole(t *testing.T) {
	byEmail := func(cfg *auth.SSOConfig) {
		cfg.Claim = "email"
		cfg.Editors = []string{"Kiosk@example.com"}
		cfg.Require = map[string]string{"hd": "example.com"}
	}
	byClaim := func(name string) func(*auth.SSOConfig) { return func(cfg *auth.SSOConfig) { cfg.Claim = name } }
	const (
		nothing = `{"sub": "subject-1"}`
		overage = `{"_claim_names": {"groups": "a"}, "_claim_sources": {"a": {"endpoint": "https://a.invalid"}}}`
		google  = `{"email": %q, "email_verified": %s, "hd": %s}`
	)
	w := newSSOWorld(t)
	for _, c := range []struct {
		configure       func(*auth.SSOConfig)
		token, userinfo string
		// want is the role, or a part of the refusal.
		want string
	}{
		{byClaim(""), `{"groups": ["auditors", "editors"]}`, nothing, "editor"},
		{byClaim(""), `{"groups": "auditors"}`, nothing, "auditor"},
		{byClaim(""), `{}`, `{"sub": "subject-1", "groups": ["editors"]}`, "editor"},
		{byClaim(""), `{"groups": ["auditors"]}`, `{"sub": "subject-1", "groups": ["editors"]}`, "auditor"},
		{byClaim(""), `{"groups": ["staff", "editors-old"]}`, nothing, "holds staff, editors-old, and none"},
		{byClaim(""), `{"groups": ["Editors"]}`, nothing, "must have the same case"},
		{byClaim(""), `{"groups": []}`, nothing, "holds nothing"},
		{byClaim(""), `{}`, nothing, `sent no claim "groups"`},
		{byClaim(""), overage, "", "overage"},
		{byClaim(""), `{"hasgroups": true}`, "", "overage"},
		{byClaim("roles"), `{"roles": ["editors"], "hasgroups": true}`, nothing, "editor"},
		{byClaim("realm.roles"), `{"realm": {"roles": ["auditors"]}}`, nothing, "auditor"},
		{byClaim("https://example.com/roles"), `{"https://example.com/roles": ["editors"]}`, nothing, "editor"},
		{byEmail, fmt.Sprintf(google, "kiosk@example.com", `true`, `"example.com"`), "", "editor"},
		{byEmail, fmt.Sprintf(google, "kiosk@example.com", `"true"`, `"example.com"`), "", "editor"},
		{byEmail, fmt.Sprintf(google, "\u212aiosk@example.com", `true`, `"example.com"`), "", "no role here"},
		{byEmail, fmt.Sprintf(google, "kiosk@example.com", `false`, `"example.com"`), "", "not verified"},
		{byEmail, fmt.Sprintf(google, "kiosk@example.com", `true`, `null`), nothing, `claim "hd" lacks the value`},
		{
			byEmail, fmt.Sprintf(google, "kiosk@example.com", `null`, `"example.com"`),
			`{"sub": "subject-1", "email": "other@example.com", "email_verified": true}`, "no role here",
		},
	} {
		w.Config.SignIn.SSO = oidcprovider.Config(w.provider.URL)
		c.configure(w.Config.SignIn.SSO)
		w.Start()
		session, err := w.try(oidcprovider.Answer{Token: c.token, Userinfo: c.userinfo})
		if c.want == "editor" || c.want == "auditor" {
			require.NoError(t, err, c.token)
			require.EqualValues(t, c.want, session.User.Role, c.token)
		} else {
			requireRefusal(t, w.World, err, "sso", c.want)
		}
	}
}

func TestTheRoleIsReadAnewAtEachSignIn(t *testing.T) {
	w := newSSOWorld(t)
	first := w.signIn(anEditor)
	roleOfFirst := func() (types.UserRole, error) {
		user, err := w.Proxy.GetSession(t.Context(), first.Token)
		return user.Role, err
	}
	w.signIn(`{"email": "editor@example.com", "groups": ["auditors"]}`)
	role, err := roleOfFirst()
	require.NoError(t, err)
	require.Equal(t, types.UserAuditor, role)

	for _, unknown := range []string{`{"hasgroups": true}`, `{}`} {
		_, err = w.try(oidcprovider.Answer{Token: unknown})
		require.Error(t, err)
		_, err = roleOfFirst()
		require.NoError(t, err, "an overage or an outage takes no role away")
	}
	_, err = w.try(oidcprovider.Answer{Token: `{"email": "editor@example.com", "groups": ["staff"]}`})
	require.ErrorContains(t, err, "no role here")
	_, err = roleOfFirst()
	require.True(t, trace.IsNotFound(err))
	require.Empty(t, w.Raw(layout.Subjects))

	var changes []string
	for _, event := range w.Events(types.EventQuery{Type: "user.*"}) {
		if event.Name != "sso:editor@example.com" {
			continue
		}
		require.Equal(t, event.Type != events.UserLogin, event.User == "(provider)")
		require.Equal(t, "sso", event.Details["method"])
		require.Equal(t, "subject-1", event.Details["subject"])
		changes = append(changes, event.Code)
	}
	require.Equal(t, []string{"PS400I", "PS404I", "PS406I", "PS404I", "PS404W", "PS401I", "PS404W"}, changes)
}

func TestPeopleAreKnownByIssuerAndSubject(t *testing.T) {
	w := newSSOWorld(t)
	local := enrol(t, w.World)
	namesake := w.signIn(`{"preferred_username": "Editor", "groups": ["auditors"]}`)
	require.Equal(t, "sso:editor", namesake.User.Name)
	user, err := w.Proxy.GetSession(t.Context(), local)
	require.NoError(t, err)
	require.Equal(t, types.UserEditor, user.Role, "the local user is someone else")
	_, err = w.Admin.CreateUser(t.Context(), "sso:other", types.UserEditor)
	require.True(t, trace.IsBadParameter(err))
	_, err = w.Proxy.SignIn(t.Context(), types.SignInRequest{Name: "sso:editor"})
	require.True(t, trace.IsAccessDenied(err))

	require.Equal(t, "sso:editor", w.signIn(`{"email": "renamed@example.com", "groups": ["auditors"]}`).User.Name)
	second := w.signIn(`{"sub": "subject-2", "preferred_username": "editor", "groups": ["editors"]}`)
	require.Regexp(t, `^sso:editor~\w{8}$`, second.User.Name)
	odd := w.signIn(`{"sub": "3", "preferred_username": "../Zoë\n<b>", "groups": ["editors"]}`)
	require.Equal(t, "sso:..-zoe--b-", odd.User.Name)
	require.Equal(t, "sso:4", w.signIn(`{"sub": "4", "preferred_username": "山田", "groups": ["editors"]}`).User.Name)

	w.provider = oidcprovider.NewStandIn(w.Clock)
	defer w.provider.Close()
	w.Config.SignIn.SSO = oidcprovider.Config(w.provider.URL)
	w.Start()
	ofOtherIssuer := w.signIn(`{"preferred_username": "editor", "groups": ["editors"]}`)
	require.NotContains(t, []string{"sso:editor", second.User.Name}, ofOtherIssuer.User.Name)
	require.Equal(t, w.provider.URL+" subject-1", ofOtherIssuer.User.Issuer+" "+ofOtherIssuer.User.Subject)
	_, err = w.Proxy.GetSession(t.Context(), second.Token)
	require.True(t, trace.IsNotFound(err), "the earlier provider's sessions are over")
}

func TestAnAdminLetsSomeoneInWhileTheProviderIsDown(t *testing.T) {
	var log testkit.Buffer
	w := newSSOWorld(t, testkit.LogTo(&log), func(cfg *auth.Config) { cfg.SignIn.DisablePasswords = true })
	ctx := t.Context()
	w.signIn(anEditor)
	w.provider.Close()
	w.Start()
	w.Eventually(0, func() bool { return strings.Contains(log.String(), "Single sign-on does not work now") })
	_, err := w.Proxy.BeginSSO(ctx, w.request)
	requireRefusal(t, w.World, err, "sso", "the provider cannot be reached")

	_, err = w.Admin.ResetUser(ctx, "editor@example.com")
	require.ErrorContains(t, err, `but "sso:editor@example.com" does`)
	known, err := w.Admin.ResetUser(ctx, "sso:editor@example.com")
	require.NoError(t, err)
	added, err := w.Admin.CreateUser(ctx, "editor", types.UserEditor)
	require.NoError(t, err)
	for _, link := range []types.Grant{known, added} {
		session, err := w.Proxy.AcceptInvitation(ctx, link.Token, editor)
		require.NoError(t, err)
		user, err := w.Proxy.GetSession(ctx, session.Token)
		require.NoError(t, err)
		require.Equal(t, types.UserEditor, user.Role)
		require.False(t, user.Invited)
		_, err = w.Proxy.AcceptInvitation(ctx, link.Token, editor)
		requireRefusal(t, w.World, err, "link", "already used")
	}
	_, err = w.Proxy.SignIn(ctx, editor)
	requireRefusal(t, w.World, err, "password", "passwords are turned off")
}

func TestAWrongSettingIsNamedAndNoSecretIs(t *testing.T) {
	var log testkit.Buffer
	w := newSSOWorld(t, testkit.LogTo(&log))
	w.Config.SignIn.SSO.ClientSecret = types.NewSecret("CANARYBIRD-mistyped")
	w.Start()
	_, err := w.try(oidcprovider.Answer{Token: anEditor})
	requireRefusal(t, w.World, err, "sso", "client_id and client_secret (AADSTS7000215)")
	require.NotContains(t, fmt.Sprint(err, w.Raw(""), log.String()), "CANARYBIRD")

	for suffix, cause := range map[string]string{"/": "they must be equal", "/oauth2": "no OpenID Connect provider"} {
		w.Config.SignIn.SSO.Issuer = w.provider.URL + suffix
		w.Start()
		_, err = w.Proxy.BeginSSO(t.Context(), w.request)
		require.ErrorContains(t, err, cause)
	}
}
