package auth_test

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/authtest"
)

const origin = "https://plugsafe.example.com"

var fromLoginPage = types.PasskeyRequest{Origin: origin, Browser: types.NewSecret("a browser")}

func newPasskey(t *testing.T, w *testkit.World, session types.Secret, key *testkit.Authenticator) types.PasskeyAnswer {
	t.Helper()
	req := types.PasskeyRequest{Origin: origin, Browser: session}
	options, err := w.Proxy.BeginAddPasskey(t.Context(), req)
	require.NoError(t, err)
	return types.PasskeyAnswer{PasskeyRequest: req, Credential: key.Create(options), Name: "Laptop"}
}

func addPasskey(t *testing.T, w *testkit.World, session types.Secret) *testkit.Authenticator {
	t.Helper()
	key := testkit.NewAuthenticator(t, origin)
	require.NoError(t, w.Proxy.CompleteAddPasskey(t.Context(), newPasskey(t, w, session, key)))
	return key
}

func assertion(t *testing.T, w *testkit.World, key *testkit.Authenticator) types.PasskeyAnswer {
	t.Helper()
	options, err := w.Proxy.BeginPasskeySignIn(t.Context(), fromLoginPage)
	require.NoError(t, err)
	return types.PasskeyAnswer{PasskeyRequest: fromLoginPage, Credential: key.Get(options)}
}

func usePasskey(t *testing.T, w *testkit.World, key *testkit.Authenticator) (types.Grant, error) {
	return w.Proxy.CompletePasskeySignIn(t.Context(), assertion(t, w, key))
}

func TestAChallengeWorksOnceAcrossServers(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	other := authtest.New(t, w.Config)
	session := enrol(t, w)
	key := testkit.NewAuthenticator(t, origin) // It has no counter, which would give a replay away.
	registration := newPasskey(t, w, session, key)
	require.NoError(t, other.Proxy.CompleteAddPasskey(t.Context(), registration))
	require.ErrorContains(t, w.Proxy.CompleteAddPasskey(t.Context(), registration), "already used")

	answer := assertion(t, w, key)
	var successes atomic.Int64
	var racing sync.WaitGroup
	for _, proxy := range []*client.Client{w.Proxy, other.Proxy, w.Proxy, other.Proxy} {
		racing.Go(func() {
			if _, err := proxy.CompletePasskeySignIn(t.Context(), answer); err == nil {
				successes.Add(1)
			}
		})
	}
	racing.Wait()
	require.EqualValues(t, 1, successes.Load())
	w.Start()
	_, err := w.Proxy.CompletePasskeySignIn(t.Context(), answer)
	requireRefusal(t, w, err, "passkey", "already used")

	w.Eventually(time.Minute, func() bool { return len(w.Raw(layout.Challenges))+len(w.Raw(layout.Attempts)) == 0 })
	_, err = w.Proxy.CompletePasskeySignIn(t.Context(), answer)
	requireRefusal(t, w, err, "passkey", "has expired")
}

func TestOnlyTheRightPasskeyOnTheRightPageSignsIn(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	key := addPasskey(t, w, enrol(t, w))
	key.Counter = 10
	session, err := usePasskey(t, w, key)
	require.NoError(t, err)
	require.Equal(t, "editor", session.User.Name)

	for _, c := range []struct {
		cause string
		spoil func(*testkit.Authenticator)
	}{
		{"did not verify", func(k *testkit.Authenticator) { k.Origin = "https://plugsafe.example.net" }},
		{"did not verify", func(k *testkit.Authenticator) { k.Origin = origin + ":8443" }},
		{"did not verify", func(k *testkit.Authenticator) { k.SkipsPIN = true }},
		{"did not verify", func(k *testkit.Authenticator) { k.Key = testkit.NewAuthenticator(t, origin).Key }},
		{"may have been copied", func(k *testkit.Authenticator) { k.Counter = 3 }},
		{"not known here", func(k *testkit.Authenticator) { *k = *testkit.NewAuthenticator(t, origin) }},
	} {
		spoiled := *key
		c.spoil(&spoiled)
		_, err := usePasskey(t, w, &spoiled)
		requireRefusal(t, w, err, "passkey", c.cause)
	}
	stolen := assertion(t, w, key)
	stolen.Browser = types.NewSecret("another browser")
	_, err = w.Proxy.CompletePasskeySignIn(t.Context(), stolen)
	requireRefusal(t, w, err, "passkey", "not begun in this browser")
	_, err = w.Proxy.SignIn(t.Context(), editor)
	requireRefusal(t, w, err, "password", "its password is not enough")
	require.ErrorAs(t, err, new(*types.PasskeyError))
}

func TestPasskeysWorkHoweverTheAddressIsSpelled(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	req := types.PasskeyRequest{Origin: "https://Plugsafe.Example.com:443", Browser: enrol(t, w)}
	options, err := w.Proxy.BeginAddPasskey(t.Context(), req)
	require.NoError(t, err)
	answer := types.PasskeyAnswer{PasskeyRequest: req, Credential: testkit.NewAuthenticator(t, origin).Create(options)}
	require.NoError(t, w.Proxy.CompleteAddPasskey(t.Context(), answer))
}

func TestAResetRecoversFromALostPasskey(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	key := addPasskey(t, w, enrol(t, w))
	link, err := w.Admin.ResetUser(t.Context(), "editor")
	require.NoError(t, err)
	require.Empty(t, w.Raw(layout.Passkeys))
	session, err := w.Proxy.AcceptInvitation(t.Context(), link.Token, editor)
	require.NoError(t, err)
	_, err = w.Proxy.SignIn(t.Context(), editor)
	require.NoError(t, err)

	successor := addPasskey(t, w, session.Token)
	_, err = usePasskey(t, w, key)
	require.ErrorContains(t, err, "not known here")
	_, err = usePasskey(t, w, successor)
	require.NoError(t, err)
	require.NoError(t, w.Admin.DeleteUser(t.Context(), "editor"))
	require.Empty(t, w.Raw(layout.Passkeys))
}

func TestWithPasskeysRequiredASessionCanOnlyAddOne(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	ctx := t.Context()
	earlier := enrol(t, w)
	login := logIn(t, w, earlier)
	w.Config.SignIn.RequirePasskeys = true
	w.Start()
	require.ErrorContains(t, ping(t, login.dial(t, w.Addr)), "does not count without a passkey")

	session, err := w.Proxy.SignIn(ctx, editor)
	require.NoError(t, err)
	_, inPages := w.Proxy.GetSession(ctx, session.Token)
	_, onCommandLine := w.Proxy.ApproveLogin(ctx, session.Token, make([]byte, 32))
	change := types.PasswordChange{Session: session.Token, Current: editor.Password, New: anotherPassword}
	for _, err := range []error{
		inPages, onCommandLine, w.Proxy.ChangePassword(ctx, change), w.Proxy.EndOtherSessions(ctx, session.Token),
	} {
		require.ErrorAs(t, err, new(*types.PasskeyError))
	}

	addPasskey(t, w, session.Token)
	account, err := w.Proxy.GetAccount(ctx, session.Token)
	require.NoError(t, err)
	require.False(t, account.MustAddPasskey)
	require.Empty(t, account.Others)
	_, err = w.Proxy.GetAccount(ctx, earlier)
	require.True(t, trace.IsNotFound(err), "someone else who knew the password cannot add theirs")
	require.ErrorContains(t, w.Proxy.DeletePasskey(ctx, session.Token, account.Passkeys[0].ID), "add another")
}

func TestPasskeysChangeOnlyJustAfterSigningIn(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	ctx := t.Context()
	stale := enrol(t, w)
	key := addPasskey(t, w, stale)
	late := newPasskey(t, w, stale, testkit.NewAuthenticator(t, origin))
	w.Clock.Advance(11 * time.Minute)
	account, err := w.Proxy.GetAccount(ctx, stale)
	require.NoError(t, err)
	id := account.Passkeys[0].ID
	require.ErrorContains(t, w.Proxy.CompleteAddPasskey(ctx, late), "sign in again")
	require.ErrorContains(t, w.Proxy.DeletePasskey(ctx, stale, id), "sign in again")

	fresh, err := usePasskey(t, w, key)
	require.NoError(t, err)
	require.NoError(t, w.Proxy.DeletePasskey(ctx, fresh.Token, id))
	_, err = w.Proxy.GetSession(ctx, stale)
	require.True(t, trace.IsNotFound(err))
	_, err = w.Proxy.SignIn(ctx, editor)
	require.NoError(t, err, "the password works again")

	var changes []string
	for _, event := range w.Events(types.EventQuery{Type: "user.passkey.*"}) {
		changes = append(changes, event.Code+" "+event.Details["method"])
	}
	require.Equal(t, []string{"PS407I link", "PS407W link", "PS408W link", "PS408I passkey"}, changes)
}

func TestPasskeysAndProvidersUsersSurviveABackupAndAKeyRotation(t *testing.T) {
	w := newSSOWorld(t)
	key := addPasskey(t, w.World, enrol(t, w.World))
	w.signIn(anEditor)
	require.NoError(t, w.Admin.RotateKeys(t.Context(), nil))
	var backup strings.Builder
	require.NoError(t, w.Admin.Backup(t.Context(), &backup))
	cfg := w.Config
	cfg.Prefix = "/restored"
	require.NoError(t, auth.Restore(t.Context(), cfg, strings.NewReader(backup.String())))

	w.Stack = authtest.New(t, cfg)
	_, err := usePasskey(t, w.World, key)
	require.NoError(t, err)
	again := w.signIn(`{"email": "renamed@example.com", "groups": "editors"}`)
	require.Equal(t, "sso:editor@example.com", again.User.Name)
}
