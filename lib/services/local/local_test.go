package local_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

var tester = storetest.Tester

// story lists the audit log as "user type name", oldest first.
func story(f *storetest.Fixture) (lines []string) {
	for _, event := range slices.Backward(f.Search(types.EventQuery{})) {
		lines = append(lines, event.User+" "+strings.TrimPrefix(event.Type, "plugin.")+" "+event.Name)
	}
	return lines
}

func TestOpenNamesWhatIsMissing(t *testing.T) {
	etcd := etcdtest.Client(t)
	for want, spoil := range map[string]func(*local.Config){
		"needs Etcd":           func(c *local.Config) { c.Etcd = nil },
		"needs RootKey":        func(c *local.Config) { c.RootKey = nil },
		"needs Types":          func(c *local.Config) { c.Types = nil },
		"in Types twice":       func(c *local.Config) { c.Types = append(c.Types, c.Types...) },
		"name is required":     func(c *local.Config) { c.Types = []plugins.Type{{}} },
		"must not be negative": func(c *local.Config) { c.AuditMaxAge = -time.Hour },
	} {
		cfg := local.Config{Etcd: etcd, RootKey: storetest.RootKey(t, 1), Types: []plugins.Type{storetest.Type()}}
		spoil(&cfg)
		_, err := local.Open(t.Context(), cfg)
		require.ErrorContains(t, err, want)
	}
}

func TestAllThatAHostDoesIsEncryptedAndAudited(t *testing.T) {
	f, ctx := storetest.New(t), t.Context()
	plugin := f.Create("a")
	_, err := f.Credentials.CreatePluginStaticCredentials(ctx, tester, "a", storetest.Token(""), types.WriteOptions{})
	require.NoError(t, err)
	require.NotContains(t, fmt.Sprint(f.Raw("")), "secret of")

	reader := services.Actor{User: "reader"}
	byName, err := f.Credentials.GetPluginStaticCredentials(ctx, reader, "a-1")
	require.NoError(t, err)
	require.Equal(t, "secret of a-1", byName.Spec.Credentials.APIToken.Reveal())
	matches, err := f.Credentials.GetPluginStaticCredentialsByLabels(ctx, reader, plugin.Selector())
	require.NoError(t, err)
	require.Equal(t, []string{"a-2", "a-1"}, []string{matches[0].Metadata.Name, matches[1].Metadata.Name})

	plugin = f.Plugin("a")
	plugin.Metadata.Description = "edited"
	_, err = f.Plugins.UpdatePlugin(ctx, tester, plugin, services.PluginChange{Plugin: &plugin.Plugin})
	require.NoError(t, err)
	require.NoError(t, f.Credentials.DeletePluginStaticCredentials(ctx, tester, "a-1"))
	require.NoError(t, f.Plugins.DeletePlugin(ctx, tester, "a"))

	require.Empty(t, f.Raw("plugin"))
	require.Equal(t, []string{
		"tester create a", "tester credentials.create a-1", "tester credentials.create a-2",
		"reader credentials.read a-1", "reader credentials.read a-2", "reader credentials.read a-1",
		"tester update a", "tester credentials.delete a-1", "tester credentials.delete a-2", "tester delete a",
	}, story(f))
	for _, created := range f.Search(types.EventQuery{Type: events.CredentialsCreate}) {
		require.Equal(t, "true", created.Details["no_check"], "no vendor has seen it")
	}
}

func TestARefusedCreationLeavesNothing(t *testing.T) {
	f := storetest.New(t)
	stolen := map[string]string{types.PluginLabel: f.Create("victim").Label()}
	before := f.Raw("")
	for want, spoil := range map[string]func(*services.PluginChange){
		"needs Plugin":        func(c *services.PluginChange) { c.Plugin = nil },
		"must start with":     func(c *services.PluginChange) { c.Plugin.Metadata.Name = "../a" },
		"not among the Types": func(c *services.PluginChange) { c.Plugin.Spec.Type = "other" },
		"is not a setting": func(c *services.PluginChange) {
			c.Plugin.Spec.Settings = map[string]string{"x": "y"}
		},
		"together with a credential": func(c *services.PluginChange) { c.Credentials = nil },
		"must not be negative":       func(c *services.PluginChange) { c.RetireAfter = -time.Hour },
		"not both":                   func(c *services.PluginChange) { c.Tokens = &services.OAuthTokens{} },

		`plugin "victim" already exists`: func(c *services.PluginChange) { c.Plugin.Metadata.Name = "victim" },
		`credential "victim-1" already exists`: func(c *services.PluginChange) {
			c.Credentials = append(c.Credentials, storetest.Token("victim-1"))
		},
		"control character": func(c *services.PluginChange) {
			c.Credentials[0].Spec.Credentials.APIToken = types.NewSecret("two\nlines")
		},
		"metadata.labels.teleport.internal/plugin is reserved": func(c *services.PluginChange) {
			c.Plugin.Metadata.Labels = stolen
		},
		"credentials_ref.labels.teleport.internal/plugin is reserved": func(c *services.PluginChange) {
			c.Plugin.Credentials.Ref = &types.PluginStaticCredentialsRef{Labels: stolen}
		},
		"credentials[0].metadata.labels.teleport.internal/plugin is reserved": func(c *services.PluginChange) {
			c.Credentials[0].Metadata.Labels = stolen
		},
	} {
		for _, dryRun := range []bool{false, true} {
			change := storetest.NewPlugin("a")
			change.DryRun = dryRun
			spoil(&change)
			_, err := f.Plugins.CreatePlugin(t.Context(), tester, change)
			require.ErrorContains(t, err, want)
		}
	}
	require.Equal(t, before, f.Raw(""))
}

func TestChangingAPluginThatWasReadReachesNoOtherPlugin(t *testing.T) {
	f, ctx := storetest.New(t), t.Context()
	victim, thief := f.Create("victim"), f.Create("thief")
	thief.Plugin, thief.CredentialNames = victim.Plugin, victim.CredentialNames

	_, err := f.Credentials.OwnedBy(thief).GetPluginStaticCredentials(ctx, tester, "victim-1")
	require.True(t, trace.IsNotFound(err), "%v", err)
	_, err = f.Plugins.UpdatePlugin(ctx, tester, thief, services.PluginChange{Plugin: &thief.Plugin})
	require.ErrorContains(t, err, "is reserved")
	add := services.PluginChange{Credentials: []types.PluginStaticCredentials{storetest.Token("planted")}}
	result, err := f.Plugins.UpdatePlugin(ctx, tester, thief, add)
	require.NoError(t, err)
	require.Equal(t, "thief", result.Plugin)
	require.Len(t, f.Raw(layout.CredentialsOf(victim.Label())), 1)

	for _, madeUp := range []*services.StoredPlugin{nil, {Plugin: victim.Plugin}} {
		_, err = f.Plugins.UpdatePlugin(ctx, tester, madeUp, add)
		require.ErrorContains(t, err, "must be one that GetPlugin")
		_, err = f.Credentials.OwnedBy(madeUp).GetPluginStaticCredentials(ctx, tester, "victim-1")
		require.ErrorContains(t, err, "must be one that GetPlugin")
	}
}

func TestAHostCannotSendAStoredSecretElsewhere(t *testing.T) {
	f, ctx := storetest.New(t), t.Context()
	plugin := f.Create("a")
	plugin.Spec.Settings["host"] = "elsewhere"
	change := services.PluginChange{Plugin: &plugin.Plugin}
	_, err := f.Plugins.UpdatePlugin(ctx, tester, plugin, change)
	require.ErrorContains(t, err, "needs a new credential")

	change.Credentials = []types.PluginStaticCredentials{storetest.Token("")}
	result, err := f.Plugins.UpdatePlugin(ctx, tester, plugin, change)
	require.NoError(t, err)
	require.Equal(t, []string{"a-1"}, result.Removed)
	require.Equal(t, []string{"a-2"}, f.Plugin("a").CredentialNames)
	require.Len(t, f.Raw(layout.Credentials), 1)
}

func TestAnUpdateOfAnOldReadIsStaleAndNoConflictOfNames(t *testing.T) {
	f := storetest.New(t)
	plugin := f.Create("a")
	add := services.PluginChange{Credentials: []types.PluginStaticCredentials{storetest.Token("next")}}
	_, err := f.Plugins.UpdatePlugin(t.Context(), tester, plugin, add)
	require.NoError(t, err)
	_, err = f.Plugins.UpdatePlugin(t.Context(), tester, plugin, add)
	require.ErrorIs(t, err, services.ErrStale)
}

func TestAnAddedCredentialIsOneThatThePluginSelects(t *testing.T) {
	f, ctx := storetest.New(t), t.Context()
	prod := map[string]string{"env": "prod"}
	change := storetest.NewPlugin("a")
	change.Plugin.Credentials.Ref = &types.PluginStaticCredentialsRef{Labels: prod}
	change.Credentials[0].Metadata.Labels = prod
	_, err := f.Plugins.CreatePlugin(ctx, tester, change)
	require.NoError(t, err)

	next := storetest.Token("next")
	next.Metadata.Labels = map[string]string{"env": "test"}
	_, err = f.Credentials.CreatePluginStaticCredentials(ctx, tester, "a", next, types.WriteOptions{})
	require.ErrorContains(t, err, "metadata.labels.env contradicts")
	next.Metadata.Labels = map[string]string{"team": "blue"}
	_, err = f.Credentials.CreatePluginStaticCredentials(ctx, tester, "a", next, types.WriteOptions{})
	require.NoError(t, err)

	matches, err := f.Credentials.GetPluginStaticCredentialsByLabels(ctx, tester, f.Plugin("a").Selector())
	require.NoError(t, err)
	require.Equal(t, "next", matches[0].Metadata.Name)
	require.Len(t, next.Metadata.Labels, 1, "the caller's map is left alone")
	require.Len(t, prod, 1)
}

func TestARequestIDIsAppliedOnce(t *testing.T) {
	f := storetest.New(t)
	f.Create("a")
	by := services.Actor{User: "tester", RequestID: "once"}
	add := func() error {
		_, err := f.Credentials.CreatePluginStaticCredentials(
			t.Context(), by, "a", storetest.Token(""), types.WriteOptions{})
		return err
	}
	require.NoError(t, add())
	require.ErrorIs(t, add(), services.ErrRepeated)
	require.ErrorIs(t, f.Plugins.DeletePlugin(t.Context(), by, "a"), services.ErrRepeated)
	require.Equal(t, []string{"a-1", "a-2"}, f.Plugin("a").CredentialNames)
}

func TestRunSealsTheAuditLog(t *testing.T) {
	f := storetest.New(t)
	f.Create("a")
	ctx, stop := context.WithCancel(t.Context())
	var running errgroup.Group
	running.Go(func() error {
		f.Local.Run(ctx)
		return nil
	})
	require.Eventually(t, func() bool {
		f.Clock.Advance(time.Second)
		return len(f.Raw(layout.AuditSegments)) == 1
	}, time.Minute, time.Millisecond)
	stop()
	require.NoError(t, running.Wait())

	found, _, err := f.Local.AuditLog().SearchEvents(t.Context(), types.EventQuery{})
	require.NoError(t, err)
	require.Len(t, found, 2)
}

// BenchmarkLookup finds a plugin's credentials by its label, and decrypts them.
func BenchmarkLookup(b *testing.B) {
	for _, size := range []int{100, 10_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			f := storetest.New(b)
			f.CreateMany(size)
			name := storetest.Numbered(size / 2)
			label := f.Plugin(name).Label()
			secrets := []types.Credential{storetest.Token(name + "-1").Spec.Credentials}
			for b.Loop() {
				found, err := f.Comparer.CompareCredentials(b.Context(), label, storetest.Destination, secrets)
				if err != nil || !found[0].Same[0] {
					b.Fatal(found, err)
				}
			}
		})
	}
}
