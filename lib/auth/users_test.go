package auth_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

var editor = types.SignInRequest{Name: "editor", Password: types.NewSecret("a long enough password")}

func enrol(t *testing.T, w *testkit.World) types.Secret {
	invitation, err := w.Admin.CreateUser(t.Context(), "Editor", types.UserEditor)
	require.NoError(t, err)
	session, err := w.Proxy.AcceptInvitation(t.Context(), invitation.Token, editor)
	require.NoError(t, err)
	_, err = w.Proxy.AcceptInvitation(t.Context(), invitation.Token, editor)
	require.True(t, trace.IsNotFound(err), "an invitation works once")
	for _, secret := range []string{
		invitation.Token.Reveal(),
		session.Token.Reveal(),
		editor.Password.Reveal(),
		"argon2id",
	} {
		require.False(t, testkit.Holds(fmt.Append(nil, w.Raw("")), secret))
	}
	return session.Token
}

func TestSessionsEnd(t *testing.T) {
	for name, end := range map[string]func(*testkit.World, types.Secret) error{
		"sign-out": func(w *testkit.World, session types.Secret) error { return w.Proxy.SignOut(t.Context(), session) },
		"expiry": func(w *testkit.World, _ types.Secret) error {
			w.Clock.Advance(12 * time.Hour)
			return nil
		},
		"reset": func(w *testkit.World, _ types.Secret) error {
			_, err := w.Admin.ResetUser(t.Context(), "editor")
			_, signIn := w.Proxy.SignIn(t.Context(), editor)
			require.True(t, trace.IsAccessDenied(signIn))
			return err
		},
		"removal, even if the name comes back": func(w *testkit.World, _ types.Secret) error {
			err := w.Admin.DeleteUser(t.Context(), "editor")
			enrol(t, w)
			return err
		},
	} {
		w := testkit.New(t, testkit.NoManager)
		session := enrol(t, w)
		user, err := w.Proxy.GetSession(t.Context(), session)
		require.NoError(t, err)
		require.Equal(t, types.UserEditor, user.Role)
		require.NoError(t, end(w, session))
		_, err = w.Proxy.GetSession(t.Context(), session)
		require.True(t, trace.IsNotFound(err), name)
	}
}

func TestTheFirstUsersLinkWorksOnlyWhileThereIsNone(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	used, err := w.Server.InviteFirstUser(t.Context())
	require.NoError(t, err)
	spare, err := w.Server.InviteFirstUser(t.Context())
	require.NoError(t, err)
	_, err = w.Proxy.GetSession(t.Context(), used.Token)
	require.True(t, trace.IsNotFound(err), "an invitation is no session")

	session, err := w.Proxy.AcceptInvitation(t.Context(), used.Token, editor)
	require.NoError(t, err)
	require.Equal(t, types.UserEditor, session.User.Role)
	_, err = w.Server.InviteFirstUser(t.Context())
	require.True(t, trace.IsAlreadyExists(err))
	require.NoError(t, w.Admin.DeleteUser(t.Context(), "editor"))
	_, err = w.Proxy.AcceptInvitation(t.Context(), spare.Token, editor)
	require.True(t, trace.IsNotFound(err))
}

func TestSignInIsThrottledWithoutLockingThePersonOut(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	enrol(t, w)
	signIn := func(ip string, req types.SignInRequest) error {
		_, err := w.Proxy.SignIn(client.OnBehalfOf(t.Context(), "", ip), req)
		return err
	}
	for i := range 5 {
		err := signIn(fmt.Sprintf("2001:db8::%d", i), types.SignInRequest{Name: "editor"})
		require.True(t, trace.IsAccessDenied(err))
	}
	require.True(t, trace.IsLimitExceeded(signIn("2001:db8::99", editor)))
	require.NoError(t, signIn("192.0.2.2", editor))
	w.Clock.Advance(time.Minute)
	require.NoError(t, signIn("2001:db8::99", editor))

	mistaken := types.SignInRequest{Name: "my-password-by-mistake"}
	require.EqualError(t, signIn("192.0.2.3", mistaken), "wrong name or password")
	require.NotContains(t, fmt.Sprint(w.Events(types.EventQuery{})), "by-mistake")
}

func TestOnePersonsSignInsAreBounded(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	invitation, err := w.Admin.CreateUser(t.Context(), "auditor", types.UserAuditor)
	require.NoError(t, err)
	req := types.SignInRequest{Name: "auditor", Password: types.NewSecret("a long enough password")}
	_, err = w.Proxy.AcceptInvitation(t.Context(), invitation.Token, req)
	for signIns := 0; err == nil; signIns++ {
		require.LessOrEqual(t, signIns, 100)
		_, err = w.Proxy.SignIn(t.Context(), req)
	}
	require.ErrorContains(t, err, "too many sign-ins")
}
