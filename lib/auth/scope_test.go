package auth_test

import (
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/events"
)

var payments = &types.Scope{Labels: map[string]string{"team": "payments"}}

// teams is a world with the plugins of two teams, and an editor who is confined to one.
type teams struct {
	*testkit.World
	pipeline *client.Client
}

func newTeams(t *testing.T) *teams {
	w := &teams{World: testkit.New(t, testkit.NoManager)}
	owners := map[string]string{"a-hidden": "it", "mine": "payments", "z-hidden": "it", "also": "payments"}
	for name, team := range owners {
		w.Create(w.request(name, w.Okta.Vendor, team, "first", "second"))
	}
	req := types.IdentityRequest{Name: "pipeline", Role: types.RoleEditor, TTL: day, Scope: payments}
	w.pipeline = certify(t, w.World, w.Admin.IssueIdentity, req).dial(t, w.Addr)
	return w
}

func (w *teams) request(name string, vendor *standin.Vendor, team string, secrets ...string) types.PluginRequest {
	req := w.Request(name, vendor, secrets...)
	req.Plugin.Metadata.Labels = map[string]string{"team": team, "env": "prod"}
	return req
}

func second[T any](_ T, err error) error { return err }

func third[A, B any](_ A, _ B, err error) error { return err }

// callsAbout are those that name a plugin or its first credential, by their RPC and form.
func (w *teams) callsAbout(ctx context.Context, name string) map[string]error {
	c, token := w.pipeline, testkit.Resource("", w.Okta.Accept("third"))
	abandon := types.RotationRequest{Plugin: name, Action: types.RotationAbandon}
	byName := types.CredentialQuery{Name: name + "-1"}
	var options types.WriteOptions
	return map[string]error{
		"GetPlugin":                     second(c.GetPlugin(ctx, name)),
		"ListInventory":                 third(c.ListInventory(ctx, types.InventoryQuery{Plugin: name})),
		"ListPluginStaticCredentials":   third(c.ListPluginStaticCredentials(ctx, types.CredentialQuery{Plugin: name})),
		"the same, by name":             third(c.ListPluginStaticCredentials(ctx, byName)),
		"UpdatePlugin":                  second(c.UpdatePlugin(ctx, w.request(name, w.Okta.Vendor, "payments"))),
		"CreatePluginStaticCredentials": second(c.CreatePluginStaticCredentials(ctx, name, token, options)),
		"RollBack":                      second(c.RollBack(ctx, types.RollbackRequest{Plugin: name})),
		"SteerRotation":                 second(c.SteerRotation(ctx, abandon)),
		"CheckPlugin":                   second(c.CheckPlugin(ctx, name)),
		"ControlPlugin":                 second(c.ControlPlugin(ctx, name, types.PluginPause)),
		"AcceptDeletions":               c.AcceptDeletions(ctx, name, []string{"x"}),
		"DeletePluginStaticCredentials": c.DeletePluginStaticCredentials(ctx, name+"-1"),
		"DeletePlugin":                  c.DeletePlugin(ctx, name),
	}
}

func TestAConfinedIdentityCannotTellAnotherTeamsPluginFromNone(t *testing.T) {
	w := newTeams(t)
	before := w.Raw("plugin")
	hidden, missing := w.callsAbout(t.Context(), "a-hidden"), w.callsAbout(t.Context(), "nothing")
	for call, err := range hidden {
		require.True(t, trace.IsNotFound(err), "%s: %v", call, err)
		require.EqualError(t, missing[call], strings.ReplaceAll(err.Error(), "a-hidden", "nothing"))
	}
	require.Equal(t, before, w.Raw("plugin"))
	require.Len(t, w.Events(types.EventQuery{Type: events.AccessDenied, User: "pipeline"}), len(hidden))

	for call, err := range w.callsAbout(t.Context(), "mine") {
		hasNothingToDo := call == "SteerRotation" || call == "AcceptDeletions"
		require.Equal(t, hasNothingToDo, err != nil, "%s: %v", call, err)
		require.False(t, trace.IsNotFound(err) || trace.IsAccessDenied(err), "%s: %v", call, err)
	}

	testedBelow := []protoreflect.Name{
		"ListPlugins", "CountPlugins", "SearchEvents", "FollowEvents",
		"CreatePlugin", "ApplyPlugin", "BeginOAuth", "CompleteOAuth",
	}
	aboutNoPlugin := []protoreflect.Name{"ListPluginTypes", "GetCaller", "EndLogin"}
	for method, row := range accessTable {
		_, isTested := hidden[string(method)]
		isCovered := isTested || slices.Contains(testedBelow, method) || slices.Contains(aboutNoPlugin, method)
		require.True(t, isCovered || !row.confined, "%s is open to a confined caller, and not tested for one", method)
	}
}

// oneByOne pages through a list, and checks that no token names what is hidden.
func oneByOne[T any](t *testing.T, list func(types.Page) ([]T, string, error), name func(T) string) (names []string) {
	for page := (types.Page{Size: 1}); ; {
		items, next, err := list(page)
		require.NoError(t, err)
		require.Len(t, items, 1)
		names = append(names, name(items[0]))
		decoded, _ := base64.RawURLEncoding.DecodeString(next)
		require.NotContains(t, string(decoded), "hidden")
		if page.Token = next; next == "" {
			return names
		}
	}
}

func TestAConfinedIdentityListsItsOwnAlone(t *testing.T) {
	w := newTeams(t)
	ctx, c := t.Context(), w.pipeline
	require.Equal(t, []string{"also", "mine"}, oneByOne(t,
		func(page types.Page) ([]types.Plugin, string, error) {
			return c.ListPlugins(ctx, types.PluginQuery{Page: page})
		},
		func(plugin types.Plugin) string { return plugin.Metadata.Name }))
	require.Equal(t, []string{"also", "mine"}, oneByOne(t,
		func(page types.Page) ([]types.Plugin, string, error) {
			return c.ListPlugins(ctx, types.PluginQuery{Page: page, Search: "okta", TroubleFirst: true})
		},
		func(plugin types.Plugin) string { return plugin.Metadata.Name }))
	require.Equal(t, []string{"also-1", "also-2", "mine-1", "mine-2"}, oneByOne(t,
		func(page types.Page) ([]types.CredentialInfo, string, error) {
			return c.ListPluginStaticCredentials(ctx, types.CredentialQuery{Page: page})
		},
		func(info types.CredentialInfo) string { return info.Metadata.Name }))
	counts, err := c.CountPlugins(ctx)
	require.NoError(t, err)
	require.Equal(t, map[types.StatusCode]int64{types.StatusStarting: 2}, counts)

	// A name that is used again brings none of its history.
	require.NoError(t, w.Admin.DeletePlugin(ctx, "z-hidden"))
	w.Clock.Advance(time.Second)
	require.NoError(t, second(c.CreatePlugin(ctx, w.request("z-hidden", w.Okta.Vendor, "payments", "own"))))
	describe := func(event types.Event) string { return event.Plugin + " by " + event.User }
	searched := oneByOne(t,
		func(page types.Page) ([]types.Event, string, error) {
			return c.SearchEvents(ctx, types.EventQuery{Page: page})
		},
		describe)
	require.Len(t, searched, 8)
	require.Equal(t, []string{"also by proxy", "mine by proxy", "z-hidden by pipeline"},
		slices.Compact(slices.Sorted(slices.Values(searched))))

	var followed []string
	done := errors.New("done")
	require.ErrorIs(t, c.FollowEvents(ctx, 0, func(event types.Event) error {
		if event.Type == events.CredentialsDelete {
			return done
		}
		if followed = append(followed, describe(event)); len(followed) == len(searched) {
			require.NoError(t, second(w.Proxy.UpdatePlugin(ctx, w.request("mine", w.Okta.Vendor, "it"))))
			w.Rotate("mine", w.Okta.Accept("unseen"), types.WriteOptions{})
			require.NoError(t, w.Admin.DeletePluginStaticCredentials(ctx, "also-1"))
		}
		return nil
	}), done)
	require.ElementsMatch(t, searched, followed, "it stops seeing a plugin that loses the label")
}

func TestAConfinedIdentityCannotWriteItsWayOut(t *testing.T) {
	w := newTeams(t)
	ctx, c := t.Context(), w.pipeline
	w.Create(w.request("hook", w.Webhook, "payments", "first"))
	widened := w.request("hook", w.Webhook, "payments")
	widened.Plugin.Spec.Settings["events"] = "user.*"
	connect := types.OAuthRequest{
		Plugin:      w.request("chat", w.Slack.Vendor, "payments").Plugin,
		RedirectURL: "https://proxy.invalid/callback",
		Session:     types.NewSecret("a session"),
	}
	approved := w.ApproveSlack(w.request("chat", w.Slack.Vendor, "it").Plugin)
	before := w.Raw("plugin")
	const needsLabels, tellsOfOthers = "metadata.labels must hold them", "tells its vendor of all plugins"
	for i, attempt := range []struct {
		err   error
		cause string
	}{
		{second(c.CreatePlugin(ctx, w.request("new", w.Okta.Vendor, "it", "token"))), needsLabels},
		{second(c.ApplyPlugin(ctx, w.Request("new", w.Okta.Vendor, "token"))), needsLabels},
		{second(c.ApplyPlugin(ctx, w.request("mine", w.Okta.Vendor, "it"))), needsLabels},
		{second(c.ApplyPlugin(ctx, w.request("a-hidden", w.Okta.Vendor, "payments", "second"))), "is taken"},
		{second(c.CreatePlugin(ctx, w.request("tap", w.Webhook, "payments", "token"))), tellsOfOthers},
		{second(c.CreatePlugin(ctx, w.request(types.AssistName, w.OpenAI, "payments", "key"))), tellsOfOthers},
		{second(c.UpdatePlugin(ctx, widened)), tellsOfOthers},
		{second(c.BeginOAuth(ctx, connect)), tellsOfOthers},
		{second(c.CompleteOAuth(ctx, approved)), needsLabels},
	} {
		require.True(t, trace.IsAccessDenied(attempt.err), "%d: %v", i, attempt.err)
		require.ErrorContains(t, attempt.err, attempt.cause, i)
	}
	require.Equal(t, before, w.Raw("plugin"))
	require.Len(t, w.Events(types.EventQuery{Type: events.AccessDenied, User: "pipeline"}), 9)
	require.NoError(t, second(c.ApplyPlugin(ctx, w.request("hook", w.Webhook, "payments", "second"))), "it may rotate")
}

func TestAWriteDoesNotOutlastThePluginsLabel(t *testing.T) {
	for name, write := range map[string]func(w *teams) error{
		"rotation": func(w *teams) error {
			token := testkit.Resource("", w.Okta.Accept("third"))
			return second(w.pipeline.CreatePluginStaticCredentials(t.Context(), "mine", token, types.WriteOptions{}))
		},
		"rollback": func(w *teams) error {
			return second(w.pipeline.RollBack(t.Context(), types.RollbackRequest{Plugin: "mine"}))
		},
	} {
		w := newTeams(t)
		edit := w.request("mine", w.Okta.Vendor, "it")
		relabel := sync.OnceFunc(func() { assert.NoError(t, second(w.Proxy.UpdatePlugin(t.Context(), edit))) })
		w.Okta.Before(func(*http.Request) { relabel() })
		require.Error(t, write(w), name)
		require.Equal(t, []string{"mine-2", "mine-1"}, w.Credentials("mine"), name)
	}
}

func TestOnlyEditorsAndAuditorsAreIssuedAScope(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	reserved := &types.Scope{Labels: map[string]string{types.PluginLabel: "x"}}
	for cause, req := range map[string]types.IdentityRequest{
		"only an editor or an auditor": {Role: types.RoleProxy, Scope: payments},
		"at least one label":           {Role: types.RoleEditor, Scope: &types.Scope{}},
		"is reserved":                  {Role: types.RoleAuditor, Scope: reserved},
	} {
		req.Name, req.TTL = "pipeline", day
		require.ErrorContains(t, second(pki.Request(t.Context(), w.Admin.IssueIdentity, req)), cause)
	}
	confinedAdmin := w.Server.WithRoles(auth.Caller{Name: "host", Role: types.RoleAdmin, Scope: payments})
	require.ErrorContains(t, second(confinedAdmin.GetPluginStaticCredentials(t.Context(), "x")), "confined to labels")
}
