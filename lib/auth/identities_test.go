package auth_test

import (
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
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/authtest"
	"github.com/plugsafe/plugsafe/lib/events"
)

const day = 24 * time.Hour

func ping(t *testing.T, c *client.Client) error {
	_, err := c.CountPlugins(t.Context())
	return err
}

func TestRevocationReachesOpenConnectionsOnEveryServer(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	other := authtest.New(t, w.Config)
	c := dial(t, client.Config{Addrs: []string{other.Addr}, TLS: w.TLS("remote", types.RoleProxy, day)})
	require.NoError(t, ping(t, c))

	err := c.FollowEvents(t.Context(), 0, func(event types.Event) error {
		if event.Sequence == 1 {
			require.NoError(t, w.Admin.RevokeIdentity(t.Context(), "remote"))
			require.ErrorContains(t, ping(t, c), `identity "remote" was revoked`)
		}
		return nil
	})
	require.True(t, trace.IsAccessDenied(err), "%v", err)
	require.NoError(t, ping(t, other.Proxy))
	require.True(t, trace.IsNotFound(w.Admin.RevokeIdentity(t.Context(), "nobody")))
}

func TestNothingCommitsAfterARevocationDuringAVendorsCheck(t *testing.T) {
	for name, revoke := range map[string]func(*client.Client) error{
		"of the identity": func(admin *client.Client) error { return admin.RevokeIdentity(t.Context(), "remote") },
		"of the person":   func(admin *client.Client) error { return admin.DeleteUser(t.Context(), "editor") },
		"of the person's password": func(admin *client.Client) error {
			_, err := admin.ResetUser(t.Context(), "editor")
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := testkit.New(t, testkit.NoManager)
			other := authtest.New(t, w.Config)
			w.Create(w.Request("okta", w.Okta.Vendor, "first"))
			_, err := w.Admin.CreateUser(t.Context(), "editor", types.UserEditor)
			require.NoError(t, err)
			c := dial(t, client.Config{Addrs: []string{w.Addr}, TLS: w.TLS("remote", types.RoleProxy, day)})
			once := sync.OnceFunc(func() { assert.NoError(t, revoke(other.Admin)) })
			w.Okta.Before(func(*http.Request) { once() })

			ctx := client.OnBehalfOf(t.Context(), "editor", "")
			second := testkit.Resource("", w.Okta.Accept("second"))
			_, err = c.CreatePluginStaticCredentials(ctx, "okta", second, types.WriteOptions{})
			require.True(t, trace.IsAccessDenied(err), "%v", err)
			require.Equal(t, []string{"okta-1"}, w.Credentials("okta"))
			require.Len(t, w.Events(types.EventQuery{Type: events.AccessDenied}), 1)
		})
	}
}

func TestIdentitiesWarnAndExpireWhileTheServersCertificateRenews(t *testing.T) {
	var log testkit.Buffer
	w := testkit.New(t, testkit.NoManager, testkit.LogTo(&log))
	short := dial(t, client.Config{
		Addrs:        []string{w.Addr},
		TLS:          w.TLS("short", types.RoleProxy, 90*day),
		RetryTimeout: time.Millisecond,
	})
	long := w.TLS("long", types.RoleProxy, 1000*day)
	require.NoError(t, ping(t, short))

	w.Clock.Advance(61 * day)
	w.Eventually(time.Minute, func() bool { return strings.Contains(log.String(), "Identity short expires") })
	require.NotContains(t, log.String(), "Identity long")
	w.Clock.Advance(30 * day)
	require.Error(t, ping(t, short), "the connection was open")
	require.NoError(t, ping(t, dial(t, client.Config{Addrs: []string{w.Addr}, TLS: long})))
}
