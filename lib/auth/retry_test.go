package auth_test

import (
	"context"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/wire"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/authtest"
	"github.com/plugsafe/plugsafe/lib/events"
)

var errLost = status.Error(codes.Unavailable, "lost on the way")

func dial(t *testing.T, cfg client.Config) *client.Client {
	c, err := client.New(cfg)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

// sender makes one attempt at a call.
type sender = func(context.Context) error

// intercepted returns a client of two servers, each of whose attempts goes through attempt.
func intercepted(
	t *testing.T, w *testkit.World, role types.Role, attempt func(context.Context, sender) error,
) *client.Client {
	second := authtest.New(t, w.Config)
	intercept := func(
		ctx context.Context, method string, req, reply any,
		conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption,
	) error {
		return attempt(ctx, func(ctx context.Context) error {
			return invoke(ctx, method, req, reply, conn, opts...)
		})
	}
	return dial(t, client.Config{
		Addrs:       []string{w.Addr, second.Addr},
		TLS:         w.TLS("flaky", role, time.Hour),
		DialOptions: []grpc.DialOption{grpc.WithUnaryInterceptor(intercept)},
	})
}

// flaky returns a client whose first attempt at each call goes through first, and gets no reply.
func flaky(t *testing.T, w *testkit.World, role types.Role, first func(context.Context, sender)) *client.Client {
	return intercepted(t, w, role, func(ctx context.Context, send sender) error {
		if md, _ := metadata.FromOutgoingContext(ctx); len(md.Get(wire.RetryKey)) > 0 {
			return send(ctx)
		}
		first(ctx, send)
		return errLost
	})
}

func TestARetryAfterALostReplyIsAppliedOnceWithoutAFalseConflict(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	ctx := t.Context()
	loseReply := func(ctx context.Context, send sender) { require.NoError(t, send(ctx)) }
	proxy, admin := flaky(t, w, types.RoleProxy, loseReply), flaky(t, w, types.RoleAdmin, loseReply)

	created, err := proxy.CreatePlugin(ctx, w.Request("okta", w.Okta.Vendor, "a"))
	require.NoError(t, err)
	require.True(t, created.Created)
	for _, name := range []string{"", "named"} {
		_, err = proxy.CreatePluginStaticCredentials(ctx, "okta", testkit.Token(name, "a"), noCheck)
		require.NoError(t, err)
	}
	edited := w.Plugin("okta")
	edited.Metadata.Description = "edited"
	result, err := proxy.UpdatePlugin(ctx, types.PluginRequest{Plugin: edited})
	require.NoError(t, err)
	require.Equal(t, []string{"metadata.description"}, result.Edited)
	require.NoError(t, proxy.DeletePluginStaticCredentials(ctx, "named"))
	require.NoError(t, proxy.DeletePlugin(ctx, "okta"))
	require.Equal(t, []string{
		"create okta",
		"credentials.create okta-1",
		"credentials.create okta-2",
		"credentials.create named",
		"update okta",
		"credentials.delete named",
		"credentials.delete okta-1",
		"credentials.delete okta-2",
		"delete okta",
	}, story(w, "okta"))

	name, err := proxy.CompleteOAuth(ctx, w.ApproveSlack(w.Request("slack", w.Slack.Vendor).Plugin))
	require.NoError(t, err)
	require.Equal(t, "slack", name)
	invitation, err := admin.CreateUser(ctx, "editor", types.UserEditor)
	require.NoError(t, err)
	_, err = w.Proxy.GetInvitation(ctx, invitation.Token)
	require.NoError(t, err)
	require.NoError(t, admin.DeleteUser(ctx, "editor"))
	require.Len(t, w.Events(types.EventQuery{Type: "user.*"}), 2)
}

func TestADelayedAttemptCannotApplyAfterItsRetryWasRefused(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	var delayed func() error
	proxy := flaky(t, w, types.RoleProxy, func(ctx context.Context, send sender) {
		delayed = func() error { return send(context.WithoutCancel(ctx)) }
	})
	require.True(t, trace.IsNotFound(proxy.DeletePlugin(t.Context(), "okta")))
	w.Create(w.Request("okta", w.Okta.Vendor, "a"))
	require.Error(t, delayed())
	require.Equal(t, []string{"okta-1"}, w.Credentials("okta"))
}

func TestALostRefusalIsNoConflictOnceTheWriteIsPossible(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("okta", w.Okta.Vendor, "a"))
	var delayed []func() error
	proxy := intercepted(t, w, types.RoleProxy, func(ctx context.Context, send sender) error {
		switch len(delayed) {
		case 0: // The request is held up.
		case 1: // Its repeat is refused, and then what was in the way goes.
			require.Equal(t, codes.AlreadyExists, status.Code(send(ctx)))
			require.NoError(t, w.Proxy.DeletePlugin(t.Context(), "okta"))
		default:
			return send(ctx)
		}
		delayed = append(delayed, func() error { return send(context.WithoutCancel(ctx)) })
		return errLost
	})
	result, err := proxy.CreatePlugin(t.Context(), w.Request("okta", w.Okta.Vendor, "b"))
	require.NoError(t, err)
	require.True(t, result.Created)

	require.NoError(t, w.Proxy.DeletePlugin(t.Context(), "okta"))
	for _, attempt := range delayed {
		require.Error(t, attempt())
	}
	require.Len(t, w.Events(types.EventQuery{Type: events.PluginCreate}), 2)
}

func TestARepeatedRecoveryPrunesTheAuditLogOnce(t *testing.T) {
	for name, first := range map[string]func(context.Context, sender){
		"the request is lost": func(context.Context, sender) {},
		"the reply is lost":   func(ctx context.Context, send sender) { require.NoError(t, send(ctx)) },
	} {
		t.Run(name, func(t *testing.T) {
			w := testkit.New(t, testkit.NoManager)
			for range 8 {
				require.NoError(t, w.Server.EmitEvent(t.Context(), types.Event{Type: "filler"}))
				_, err := w.Admin.VerifyEvents(t.Context(), "") // This seals a segment.
				require.NoError(t, err)
			}
			_, err := flaky(t, w, types.RoleAdmin, first).RecoverStore(t.Context(), true)
			require.NoError(t, err)
			require.Len(t, w.Events(types.EventQuery{Type: events.AuditPrune}), 1)
		})
	}
}

func TestClientsAndFollowersFailOver(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	doomed := authtest.New(t, w.Config)
	c := dial(t, client.Config{
		Addrs: []string{doomed.Addr, w.Addr},
		TLS:   w.TLS("follower", types.RoleProxy, time.Hour),
	})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var next int64 = 1
	err := c.FollowEvents(ctx, 0, func(event types.Event) error {
		require.Equal(t, next, event.Sequence)
		if next++; event.Sequence == 1 {
			doomed.Stop()
			_, err := c.CreatePlugin(ctx, w.Request("okta", w.Okta.Vendor, "a"))
			return err
		}
		if event.Type == events.CredentialsCreate {
			cancel()
		}
		return nil
	})
	require.ErrorIs(t, err, context.Canceled)
}
