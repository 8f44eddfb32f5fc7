package auth_test

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/authtest"
	"github.com/plugsafe/plugsafe/lib/events"
)

// certified is a certificate with its key, on a world's clock.
type certified struct {
	*pki.IdentityFile
	now func() time.Time
}

func certify(
	t *testing.T, w *testkit.World,
	issue func(context.Context, types.IdentityRequest) ([]byte, error), req types.IdentityRequest,
) certified {
	bundle, err := pki.Request(t.Context(), issue, req)
	require.NoError(t, err)
	file, err := pki.ParseIdentity(bundle)
	require.NoError(t, err)
	return certified{IdentityFile: file, now: w.Clock.Now}
}

func (c certified) tls() *tls.Config {
	cfg := c.TLSConfig()
	cfg.Time = c.now
	return cfg
}

func (c certified) dial(t *testing.T, addr string) *client.Client {
	return dial(t, client.Config{Addrs: []string{addr}, TLS: c.tls(), RetryTimeout: time.Millisecond})
}

func approve(t *testing.T, w *testkit.World, session types.Secret, publicKey []byte) types.Secret {
	digest := sha256.Sum256(publicKey)
	code, err := w.Proxy.ApproveLogin(t.Context(), session, digest[:])
	require.NoError(t, err)
	return code
}

func logIn(t *testing.T, w *testkit.World, session types.Secret) certified {
	issue := func(ctx context.Context, req types.IdentityRequest) ([]byte, error) {
		return w.Proxy.CompleteLogin(ctx, approve(t, w, session, req.PublicKey), req.PublicKey)
	}
	return certify(t, w, issue, types.IdentityRequest{})
}

func TestALoginActsInItsPersonsNameAndPresentRole(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	other := authtest.New(t, w.Config)
	l := logIn(t, w, enrol(t, w))
	require.Equal(t, w.Clock.Now().Add(8*time.Hour), l.Expires)
	c := l.dial(t, other.Addr)
	ctx := client.OnBehalfOf(t.Context(), "someone else", "192.0.2.1")

	_, err := c.CreatePlugin(ctx, w.Request(types.AssistName, w.OpenAI, "key"))
	require.NoError(t, err)
	created := w.Events(types.EventQuery{Type: events.PluginCreate})[0]
	require.Equal(t, "editor (command line)", created.User+" "+created.Identity)
	_, err = c.GetPluginStaticCredentials(ctx, types.AssistName)
	require.True(t, trace.IsAccessDenied(err))
	_, err = w.Proxy.GetSession(ctx, types.NewSecret(l.Serial))
	require.True(t, trace.IsNotFound(err), "a serial number is no session")

	_, err = w.Admin.SetUserRole(ctx, "Editor", types.UserAuditor)
	require.NoError(t, err)
	require.ErrorContains(t, c.DeletePlugin(ctx, types.AssistName), `role "auditor" may not`)
	who, err := c.GetCaller(ctx)
	require.NoError(t, err)
	require.Equal(t, types.CallerInfo{Name: "editor", Role: types.RoleAuditor, Method: types.SignInLink}, who)
	_, err = w.Proxy.SignIn(ctx, editor)
	require.NoError(t, err, "the password has outlasted the role")

	record := w.Raw(layout.Users)[layout.Users+"editor"]
	w.PutRaw(layout.Users+"editor", strings.Replace(record, `"role":"auditor"`, `"role":"admin"`, 1))
	_, err = c.GetPluginStaticCredentials(ctx, types.AssistName)
	require.True(t, trace.IsAccessDenied(err), "no record makes a person an admin")
}

func TestALoginEndsAtOnceOnEveryServer(t *testing.T) {
	ctx := t.Context()
	for name, end := range map[string]func(w *testkit.World, c *client.Client, session types.Secret) error{
		"logout": func(_ *testkit.World, c *client.Client, _ types.Secret) error { return c.EndLogin(ctx) },
		"removal": func(w *testkit.World, _ *client.Client, _ types.Secret) error {
			return w.Admin.DeleteUser(ctx, "editor")
		},
		"reset": func(w *testkit.World, _ *client.Client, _ types.Secret) error {
			_, err := w.Admin.ResetUser(ctx, "editor")
			return err
		},
		"the account page": func(w *testkit.World, _ *client.Client, session types.Secret) error {
			account, err := w.Proxy.GetAccount(ctx, session)
			require.NoError(t, err)
			return w.Proxy.EndSession(ctx, session, account.Others[0].ID)
		},
		"expiry": func(w *testkit.World, _ *client.Client, _ types.Secret) error {
			w.Clock.Advance(8 * time.Hour)
			return nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := testkit.New(t, testkit.NoManager)
			session := enrol(t, w)
			c := logIn(t, w, session).dial(t, authtest.New(t, w.Config).Addr)
			err := c.FollowEvents(ctx, 0, func(event types.Event) error {
				if event.Sequence == 1 {
					require.NoError(t, end(w, c, session))
					require.ErrorContains(t, ping(t, c), `the login of "editor" has ended`)
				}
				return nil
			})
			require.True(t, trace.IsAccessDenied(err), "%v", err)
		})
	}
}

func TestALoginsWriteDoesNotOutlastItsRole(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	c := logIn(t, w, enrol(t, w)).dial(t, w.Addr)
	demote := sync.OnceFunc(func() {
		_, err := w.Admin.SetUserRole(t.Context(), "editor", types.UserAuditor)
		assert.NoError(t, err)
	})
	w.Okta.Before(func(*http.Request) { demote() })
	_, err := c.CreatePlugin(t.Context(), w.Request("okta", w.Okta.Vendor, "token"))
	require.True(t, trace.IsAccessDenied(err), "%v", err)
	require.Empty(t, w.Raw(layout.Plugins))
}

func TestALoginCodeWorksOnceAndOnlyWithItsKey(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	other := authtest.New(t, w.Config)
	ctx := t.Context()
	session := enrol(t, w)
	newKey := func() []byte {
		der, err := x509.MarshalPKIXPublicKey(testkit.NewAuthenticator(t, origin).Key.Public())
		require.NoError(t, err)
		return der
	}
	refuse := func(code types.Secret, key []byte) {
		t.Helper()
		_, err := w.Proxy.CompleteLogin(ctx, code, key)
		requireRefusal(t, w, err, "cli", "has expired, was already used or is for another key")
	}
	key := newKey()
	code := approve(t, w, session, key)
	refuse(types.Secret{}, key) // Whoever sent the link has the key, and not the code.
	refuse(code, newKey())
	_, err := other.Proxy.CompleteLogin(ctx, code, key)
	require.NoError(t, err)
	refuse(code, key)

	code = approve(t, w, session, key)
	w.Clock.Advance(time.Minute)
	refuse(code, key)
	_, err = w.Proxy.ApproveLogin(ctx, types.NewSecret("no session"), make([]byte, sha256.Size))
	require.True(t, trace.IsNotFound(err))

	w.Clock.Advance(10*time.Hour - time.Minute)
	require.Equal(t, w.Clock.Now().Add(2*time.Hour), logIn(t, w, session).Expires, "it ends with the session")
}
