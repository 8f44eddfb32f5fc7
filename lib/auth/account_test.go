package auth_test

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/authtest"
	"github.com/plugsafe/plugsafe/lib/events"
)

var anotherPassword = types.NewSecret("lantern mackerel orbit")

func TestChangingThePasswordTakesTheOldOneAndEndsOtherSessions(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	ctx := t.Context()
	session := enrol(t, w)
	other, err := w.Proxy.SignIn(ctx, editor)
	require.NoError(t, err)
	change := func(current, next types.Secret) error {
		return w.Proxy.ChangePassword(ctx, types.PasswordChange{Session: session, Current: current, New: next})
	}
	require.EqualError(t, change(types.NewSecret("a guess"), anotherPassword), "current_password is wrong")
	require.ErrorContains(t, change(editor.Password, types.NewSecret("passwordpassword")), "repeats one word")
	require.ErrorContains(t, change(editor.Password, editor.Password), "the one that you have now")
	require.NoError(t, change(editor.Password, anotherPassword))

	_, err = w.Proxy.GetSession(ctx, session)
	require.NoError(t, err)
	_, err = w.Proxy.GetSession(ctx, other.Token)
	require.True(t, trace.IsNotFound(err))
	_, err = w.Proxy.SignIn(ctx, types.SignInRequest{Name: "editor", Password: anotherPassword})
	require.NoError(t, err)
	var lines []string
	for _, event := range w.Events(types.EventQuery{Type: events.UserPassword}) {
		lines = append(lines, events.Summary(event, 100))
	}
	const chose = "editor chose a password"
	require.Equal(t, []string{chose, "editor failed to change their password: the current one was wrong", chose}, lines)

	for range 4 {
		require.ErrorContains(t, change(editor.Password, editor.Password), "is wrong")
	}
	require.True(t, trace.IsLimitExceeded(change(anotherPassword, editor.Password)), "a session is no way to guess")
}

func TestAWeakPasswordDoesNotUseUpTheLink(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	link, err := w.Server.InviteFirstUser(t.Context())
	require.NoError(t, err)
	weak := types.SignInRequest{Name: "editor", Password: types.NewSecret("passwordpassword")}
	_, err = w.Proxy.AcceptInvitation(t.Context(), link.Token, weak)
	require.ErrorContains(t, err, "password only repeats one word")
	_, err = w.Proxy.AcceptInvitation(t.Context(), link.Token, editor)
	require.NoError(t, err)
}

func TestPeopleSeeAndEndTheirOwnSessionsAlone(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	ctx := t.Context()
	session := enrol(t, w)
	elsewhere, err := w.Proxy.SignIn(client.OnBehalfOf(ctx, "", "192.0.2.7"), editor)
	require.NoError(t, err)
	w.Clock.Advance(time.Minute)
	c := logIn(t, w, session).dial(t, w.Addr)
	link, err := w.Admin.CreateUser(ctx, "auditor", types.UserAuditor)
	require.NoError(t, err)
	colleague, err := w.Proxy.AcceptInvitation(ctx, link.Token, editor)
	require.NoError(t, err)

	account, err := w.Proxy.GetAccount(ctx, session)
	require.NoError(t, err)
	require.Len(t, account.Others, 2)
	require.True(t, account.Others[0].CommandLine)
	browser := account.Others[1]
	require.Equal(t, "password 192.0.2.7", fmt.Sprint(browser.Method, " ", browser.Address))
	_, err = w.Proxy.GetSession(ctx, types.NewSecret(browser.ID))
	require.True(t, trace.IsNotFound(err), "an ID is no token")

	require.NoError(t, w.Proxy.EndSession(ctx, colleague.Token, browser.ID))
	_, err = w.Proxy.GetSession(ctx, elsewhere.Token)
	require.NoError(t, err)
	require.NoError(t, w.Proxy.EndSession(ctx, session, browser.ID))
	_, err = w.Proxy.GetSession(ctx, elsewhere.Token)
	require.True(t, trace.IsNotFound(err))

	require.NoError(t, w.Proxy.EndOtherSessions(ctx, session))
	require.Error(t, ping(t, c))
	for _, staying := range []types.Secret{session, colleague.Token} {
		_, err = w.Proxy.GetSession(ctx, staying)
		require.NoError(t, err)
	}
	require.Len(t, w.Events(types.EventQuery{Type: events.UserLogout, User: "editor"}), 2)
}

func TestANewRoleHoldsForSessionsAndLinksThatExist(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	ctx := t.Context()
	link, err := w.Admin.CreateUser(ctx, "editor", types.UserAuditor)
	require.NoError(t, err)
	for range 2 {
		_, err = w.Admin.SetUserRole(ctx, "editor", types.UserEditor)
		require.NoError(t, err)
	}
	session, err := w.Proxy.AcceptInvitation(ctx, link.Token, editor)
	require.NoError(t, err)
	require.Equal(t, types.UserEditor, session.User.Role)

	_, err = w.Admin.SetUserRole(ctx, "editor", types.UserAuditor)
	require.NoError(t, err)
	user, err := w.Proxy.GetSession(ctx, session.Token)
	require.NoError(t, err)
	require.Equal(t, types.UserAuditor, user.Role)
	_, err = w.Admin.SetUserRole(ctx, "editor", "admin")
	require.True(t, trace.IsBadParameter(err))
	changes := w.Events(types.EventQuery{Type: events.UserRole})
	require.Len(t, changes, 2)
	require.Equal(t, "admin changed the role of editor: from editor to auditor", events.Summary(changes[1], 100))
}

func TestTurningPasswordsOffEndsTheirSessions(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	first := enrol(t, w)
	byPassword, err := w.Proxy.SignIn(t.Context(), editor)
	require.NoError(t, err)
	key := addPasskey(t, w, byPassword.Token)
	_, err = w.Proxy.GetSession(t.Context(), first)
	require.True(t, trace.IsNotFound(err), "the first passkey ends the other sessions")
	byPasskey, err := usePasskey(t, w, key)
	require.NoError(t, err)
	w.Config.SignIn.DisablePasswords = true
	w.Start()
	_, err = w.Proxy.GetSession(t.Context(), byPassword.Token)
	require.True(t, trace.IsNotFound(err))
	account, err := w.Proxy.GetAccount(t.Context(), byPasskey.Token)
	require.NoError(t, err)
	require.False(t, account.MayChangePassword)
	require.ErrorContains(t, w.Proxy.DeletePasskey(t.Context(), byPasskey.Token, account.Passkeys[0].ID), "add another")

	w.Eventually(0, func() bool { return len(w.Raw(layout.Sessions)) == 2 })
	w.Config.SignIn.DisablePasswords = false
	w.Start()
	_, err = w.Proxy.GetSession(t.Context(), byPassword.Token)
	require.True(t, trace.IsNotFound(err), "it does not come back with them")
}

func TestAutomationAndPeopleCannotShareAName(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	enrol(t, w)
	issue := func(name string, role types.Role) error {
		req := types.IdentityRequest{Name: name, Role: role, TTL: day}
		return second(pki.Request(t.Context(), w.Admin.IssueIdentity, req))
	}
	require.ErrorContains(t, issue("Editor", types.RoleEditor), "is a user's")
	require.ErrorContains(t, issue("local-admin", types.RoleAuditor), "the server's own")
	require.NoError(t, issue("editor", types.RoleProxy), "as in the first release")
	require.NoError(t, issue("Pipeline", types.RoleEditor))
	require.ErrorContains(t, second(w.Admin.CreateUser(t.Context(), "pipeline", types.UserEditor)), "is an identity's")
}

func TestTheFirstUserCannotTakeAutomationsName(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.TLS(editor.Name, types.RoleEditor, day)
	link, err := w.Server.InviteFirstUser(t.Context())
	require.NoError(t, err)
	require.ErrorContains(t, second(w.Proxy.AcceptInvitation(t.Context(), link.Token, editor)), "is an identity's")
}

func TestTheThrottleHoldsAcrossServersAndRestarts(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	other := authtest.New(t, w.Config)
	enrol(t, w)
	var guesses atomic.Int64
	var racing sync.WaitGroup
	for i := range 12 {
		proxy := []*client.Client{w.Proxy, other.Proxy}[i%2]
		racing.Go(func() {
			if _, err := proxy.SignIn(t.Context(), types.SignInRequest{Name: "editor"}); trace.IsAccessDenied(err) {
				guesses.Add(1)
			}
		})
	}
	racing.Wait()
	require.EqualValues(t, 5, guesses.Load())
	w.Start()
	_, err := w.Proxy.SignIn(t.Context(), editor)
	requireRefusal(t, w, err, "password", "too many failed sign-ins")
	require.NotContains(t, fmt.Sprint(w.Raw(layout.Attempts)), "editor")
}

func TestAHostKeepsTheEventTypesThatItHadFirst(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	require.NoError(t, w.Server.EmitEvent(t.Context(), types.Event{Type: "user.role", User: "host", Success: true}))
	event := w.Events(types.EventQuery{Type: events.UserRole})[0]
	require.Equal(t, "PS900I user.role by host", event.Code+" "+events.Summary(event, 100))
}

func TestASessionAndALinkOfTheFirstReleaseGoOn(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.PutRaw(layout.Users+"editor", `{"role":"editor","created":"2026-01-01T00:00:00Z","epoch":"E"}`)
	token := types.NewSecret("a token")
	ticket := fmt.Sprintf(`{"user":"editor","epoch":"E","expires":%q}`,
		w.Clock.Now().Add(time.Hour).Format(time.RFC3339))
	for _, dir := range []string{layout.Sessions, layout.Invitations} {
		w.PutRaw(fmt.Sprintf("%s%x", dir, sha256.Sum256([]byte(token.Reveal()))), ticket)
	}
	account, err := w.Proxy.GetAccount(t.Context(), token)
	require.NoError(t, err)
	require.False(t, account.MayChangePasskeys, "nobody knows how old it is")
	require.NoError(t, ping(t, logIn(t, w, token).dial(t, w.Addr)))
	_, err = w.Proxy.AcceptInvitation(t.Context(), token, editor)
	require.NoError(t, err)
}

// These are the records as they are stored today, which every later release must read.
func TestStoredPasskeysAndSubjectsKeepTheirForm(t *testing.T) {
	w := newSSOWorld(t)
	const created = `"created":"2026-01-01T00:00:00Z"`
	subject := fmt.Sprintf("%x", sha256.Sum256([]byte(w.provider.URL+"\x00subject-1")))
	w.PutRaw("sso_subjects/"+subject, "sso:earlier")
	w.PutRaw("users/sso:earlier", `{"role":"editor",`+created+`,"epoch":"E",`+
		`"issuer":"`+w.provider.URL+`","subject":"subject-1"}`)
	require.Equal(t, "sso:earlier", w.signIn(anEditor).User.Name)

	key := testkit.NewAuthenticator(t, origin)
	options := `{"user": {"id": "SEFORExF"}}` // That is HANDLE.
	registration, err := protocol.ParseCredentialCreationResponseBytes(key.Create([]byte(options)))
	require.NoError(t, err)
	made, encode := registration.Response.AttestationObject.AuthData.AttData, base64.StdEncoding.EncodeToString
	w.PutRaw("users/local", `{"role":"auditor",`+created+`,"epoch":"E","joined":true,"handle":"HANDLE"}`)
	w.PutRaw("passkeys/HANDLE", fmt.Sprintf(
		`{"user":"local","keys":[{"id":%q,"public_key":%q,"name":"Key",`+
			`"host":"plugsafe.example.com",%s,"flags":5,"counter":7}]}`,
		encode(made.CredentialID), encode(made.CredentialPublicKey), created))
	_, err = usePasskey(t, w.World, key)
	require.ErrorContains(t, err, "counter went back")
	key.Counter = 7
	session, err := usePasskey(t, w.World, key)
	require.NoError(t, err)
	require.Equal(t, "local", session.User.Name)
}
