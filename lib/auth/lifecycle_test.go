package auth_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/events"
)

var noCheck = types.WriteOptions{NoCheck: true}

func reference(pairs ...string) *types.PluginStaticCredentialsRef {
	return &types.PluginStaticCredentialsRef{Labels: labels(pairs...)}
}

func labels(pairs ...string) map[string]string {
	set := map[string]string{}
	for i := 0; i < len(pairs); i += 2 {
		set[pairs[i]] = pairs[i+1]
	}
	return set
}

// story lists a plugin's events as "type name".
func story(w *testkit.World, plugin string) (lines []string) {
	for _, event := range w.Events(types.EventQuery{Plugin: plugin}) {
		lines = append(lines, strings.TrimPrefix(event.Type, "plugin.")+" "+event.Name)
	}
	return lines
}

func TestEachCredentialKindIsStoredAndReadBackAudited(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	for _, kind := range []types.CredentialKind{
		types.CredentialAPIToken,
		types.CredentialBasicAuth,
		types.CredentialOAuthClientSecret,
	} {
		req := w.Request(string(kind), w.Webhook, "s3cret")
		want := types.NewCredential(kind, w.Webhook.ID, types.NewSecret("s3cret"))
		req.Credentials[0] = testkit.Resource("", want)
		name := w.Create(req).Added[0]
		got, err := w.Admin.GetPluginStaticCredentials(t.Context(), name)
		require.NoError(t, err)
		require.Equal(t, want, got.Spec.Credentials)
		require.Equal(t, []string{
			"create " + string(kind),
			"credentials.create " + name,
			"credentials.read " + name,
		}, story(w, string(kind)))
	}
	for _, event := range w.Events(types.EventQuery{Type: "plugin.*"}) {
		require.NoError(t, uuid.Validate(event.UID))
		require.True(t, event.Success, "%+v", event)
		require.True(t, event.Time.Equal(w.Clock.Now()), "%+v", event)
		require.Equal(t, "webhook", event.PluginType, "%+v", event)
		require.NotEmpty(t, event.Code, "%+v", event)
		require.NotEmpty(t, event.RemoteAddr, "%+v", event)
	}
}

func TestServerDrawsTheLabelAndNobodyElseMaySetIt(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("victim", w.Okta.Vendor, "token"))
	victim := w.Plugin("victim")
	require.NoError(t, uuid.Validate(victim.Label()))
	require.Equal(t, victim.Label(), victim.Selector()[types.PluginLabel])
	credential, err := w.Admin.GetPluginStaticCredentials(t.Context(), "victim-1")
	require.NoError(t, err)
	require.Equal(t, victim.Label(), credential.Metadata.Labels[types.PluginLabel])

	w.Create(w.Request("existing", w.Okta.Vendor, "token"))
	stolen := labels(types.PluginLabel, victim.Label())
	for _, steal := range []func(*types.PluginRequest){
		func(r *types.PluginRequest) { r.Plugin.Metadata.Labels = stolen },
		func(r *types.PluginRequest) {
			r.Plugin.Credentials.Ref = &types.PluginStaticCredentialsRef{Labels: stolen}
		},
		func(r *types.PluginRequest) { r.Credentials[0].Metadata.Labels = stolen },
	} {
		for _, name := range []string{"thief", "existing"} {
			req := w.Request(name, w.Okta.Vendor, "token")
			steal(&req)
			_, err := w.Proxy.ApplyPlugin(t.Context(), req)
			require.ErrorContains(t, err, "is reserved")
		}
	}

	require.NoError(t, w.Proxy.DeletePlugin(t.Context(), "victim"))
	w.Create(w.Request("victim", w.Okta.Vendor, "token"))
	require.NotEqual(t, victim.Label(), w.Plugin("victim").Metadata.Labels[types.PluginLabel],
		"a name used again inherits nothing")
}

func TestCreationIsAllOrNothing(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("first", w.Okta.Vendor, "token"))
	before := w.Raw("")
	for want, spoil := range map[string]func(*types.PluginRequest){
		`credential "first-1" already exists`: func(r *types.PluginRequest) {
			r.Credentials[1].Metadata.Name = "first-1"
		},
		`plugin "first" already exists`: func(r *types.PluginRequest) {
			r.Plugin.Metadata.Name = "first"
		},
		"created together with a credential": func(r *types.PluginRequest) {
			r.Credentials = nil
		},
		"match none": func(r *types.PluginRequest) {
			r.Plugin.Credentials.Ref = reference("env", "prod")
		},
		"labels is empty": func(r *types.PluginRequest) {
			r.Plugin.Credentials.Ref = reference()
		},
		"not a kind that type okta takes": func(r *types.PluginRequest) {
			r.Credentials[1] = testkit.Resource("", w.Jamf.Credential("p"))
		},
		"not a type that this server runs": func(r *types.PluginRequest) {
			r.Plugin.Spec.Type = "other"
		},
		"must be reached with https://": func(r *types.PluginRequest) {
			r.Plugin.Spec.Settings["org_url"] = "http://acme.invalid"
		},
		"cannot be set by hand": func(r *types.PluginRequest) {
			r.Plugin.Credentials.OAuth = true
		},
		"limit of 32 credentials": func(r *types.PluginRequest) {
			*r = w.Request("p", w.Okta.Vendor, strings.Split(strings.Repeat("t", 33), "")...)
		},
		"limit of 512 KiB": func(r *types.PluginRequest) {
			r.Plugin.Metadata.Description = strings.Repeat("x", 600_000)
		},
	} {
		for _, options := range []types.WriteOptions{{}, noCheck} {
			req := w.Request("second", w.Okta.Vendor, "a", "b")
			spoil(&req)
			req.Options = options
			_, err := w.Proxy.CreatePlugin(t.Context(), req)
			require.ErrorContains(t, err, want)
		}
	}
	_, err := w.Proxy.CreatePluginStaticCredentials(t.Context(), "missing", testkit.Token("", "t"), noCheck)
	require.True(t, trace.IsNotFound(err), "no credential exists without its plugin")
	require.Equal(t, before, w.Raw(""))
}

func TestACredentialIsTriedBeforeItIsStored(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("okta", w.Okta.Vendor, "good"))
	w.Okta.Forbid("weak")
	before := w.Raw("plugin")
	for secret, want := range map[string]types.VendorReason{
		"typo": types.VendorRejected,
		"weak": types.VendorForbidden,
		"good": types.VendorUnreachable,
	} {
		w.Okta.SetDown(want == types.VendorUnreachable)
		req := w.Request("new", w.Okta.Vendor)
		req.Credentials = append(req.Credentials, testkit.Token("", secret))
		_, created := w.Proxy.CreatePlugin(t.Context(), req)
		_, rotated := w.Proxy.CreatePluginStaticCredentials(
			t.Context(), "okta", req.Credentials[0], types.WriteOptions{})
		for _, err := range []error{created, rotated} {
			failure, ok := errors.AsType[*types.VendorError](err)
			require.True(t, ok, "%v", err)
			require.Equal(t, want, failure.Reason)
		}
	}
	require.Equal(t, before, w.Raw("plugin"))
	require.Len(t, w.Events(types.EventQuery{Type: events.CredentialsReject, Plugin: "new"}), 3)
	require.Len(t, w.Events(types.EventQuery{Type: events.CredentialsReject, Plugin: "okta"}), 3)

	w.Rotate("okta", w.Okta.Credential("typo"), noCheck)
	added := w.Events(types.EventQuery{Type: events.CredentialsCreate})
	require.Empty(t, added[0].Details)
	require.Equal(t, "true", added[1].Details["no_check"])
}

func TestDeletePluginRemovesAllThatItOwns(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("okta", w.Okta.Vendor, strings.Split("abcdefghijklmnopqrstuvwxyz012345", "")...))
	w.Run(w.Request("hook", w.Webhook, "token"))
	require.NotEmpty(t, w.Inventory(0, "okta", time.Time{}))
	w.Eventually(0, func() bool { return len(w.Raw("plugin_cursors/")) == 1 })
	_, err := w.Proxy.CreatePluginStaticCredentials(t.Context(), "okta", testkit.Token("", "one more"), noCheck)
	require.True(t, trace.IsLimitExceeded(err))

	require.NoError(t, w.Admin.DeletePlugin(t.Context(), "okta"))
	require.NoError(t, w.Proxy.DeletePlugin(t.Context(), "hook"))
	require.Empty(t, w.Raw("plugin"))
	deletions := w.Events(types.EventQuery{Plugin: "okta", Type: events.CredentialsDelete})
	require.Len(t, deletions, types.MaxCredentialsPerPlugin)
	require.Len(t, w.Events(types.EventQuery{Type: events.PluginDelete}), 2)
	require.True(t, trace.IsNotFound(w.Admin.DeletePlugin(t.Context(), "okta")))
}

func TestRotationCompletesLabelsAndRefusesAContradiction(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	req := w.Request("okta", w.Okta.Vendor, "token")
	req.Plugin.Credentials.Ref, req.Credentials[0].Metadata.Labels = reference("env", "prod"), labels("env", "prod")
	w.Create(req)

	next := testkit.Token("next", "token")
	next.Metadata.Labels = labels("env", "test")
	_, err := w.Proxy.CreatePluginStaticCredentials(t.Context(), "okta", next, noCheck)
	require.ErrorContains(t, err, "metadata.labels.env contradicts")
	next.Metadata.Labels = labels("team", "blue")
	_, err = w.Proxy.CreatePluginStaticCredentials(t.Context(), "okta", next, noCheck)
	require.NoError(t, err)

	matches, err := w.Admin.GetPluginStaticCredentialsByLabels(t.Context(), labels("env", "prod"))
	require.NoError(t, err)
	require.Len(t, matches, 2)
	require.Equal(t, "blue", matches[0].Metadata.Labels["team"])
	_, err = w.Admin.GetPluginStaticCredentialsByLabels(t.Context(), nil)
	require.ErrorContains(t, err, "does not mean everything")
}

func TestRacingWritesLeaveNoOrphanAndOneEventEach(t *testing.T) {
	w := testkit.New(t)
	var created, added, deleted atomic.Int64
	var group errgroup.Group
	for seed := range uint64(8) {
		group.Go(func() error {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 60 {
				name := fmt.Sprint("p", random.IntN(2))
				count := &added
				var err error
				switch random.IntN(4) {
				case 0:
					_, err = w.Proxy.CreatePlugin(t.Context(), w.Request(name, w.Okta.Vendor, "token"))
					count = &created
				case 1:
					err = w.Proxy.DeletePlugin(t.Context(), name)
					count = &deleted
				case 2:
					token := testkit.Token("", "token")
					_, err = w.Proxy.CreatePluginStaticCredentials(t.Context(), name, token, noCheck)
				case 3:
					credential := fmt.Sprint(name, "-", 1+random.IntN(2))
					err = w.Proxy.DeletePluginStaticCredentials(t.Context(), credential)
					count = new(atomic.Int64)
				}
				if err == nil {
					count.Add(1)
				} else if !trace.IsNotFound(err) && !trace.IsAlreadyExists(err) {
					return err
				}
			}
			return nil
		})
	}
	require.NoError(t, group.Wait())

	// Replayed in order, the log must make sense at each step and end in what is stored.
	counts, alive := map[string]int64{}, map[string]bool{}
	for _, event := range w.Events(types.EventQuery{Type: "plugin.*"}) {
		counts[event.Type]++
		switch event.Type {
		case events.PluginCreate, events.CredentialsCreate, events.PluginDelete, events.CredentialsDelete:
			creates := strings.HasSuffix(event.Type, "create")
			require.Equal(t, !creates, alive[event.Name], "%+v", event)
			require.True(t, alive[event.Plugin] || event.Type == events.PluginCreate, "%+v", event)
			alive[event.Name] = creates
		}
	}
	require.Equal(t, []int64{created.Load(), created.Load() + added.Load(), deleted.Load()},
		[]int64{counts[events.PluginCreate], counts[events.CredentialsCreate], counts[events.PluginDelete]})
	require.Positive(t, min(created.Load(), added.Load(), deleted.Load()))

	maps.DeleteFunc(alive, func(_ string, is bool) bool { return !is })
	stored := map[string]bool{}
	for _, dir := range []string{"plugins/", "plugin_static_credentials/"} {
		for key := range w.Raw(dir) {
			stored[key[strings.LastIndex(key, "/")+1:]] = true
		}
	}
	require.Equal(t, alive, stored)
	for _, name := range []string{"p0", "p1"} {
		_ = w.Proxy.DeletePlugin(t.Context(), name) // It may be gone already.
	}
	require.Empty(t, w.Raw("plugin"))
}

func TestWithoutAnEventThereIsNoChangeAndNoSecret(t *testing.T) {
	w := testkit.New(t, testkit.NoManager, func(cfg *auth.Config) { cfg.Etcd = etcdtest.ClientWithQuota(t, 1<<20) })
	w.Create(w.Request("okta", w.Okta.Vendor, "token"))
	require.NoError(t, w.Server.Ready(t.Context()))
	w.Eventually(0, func() bool {
		_, err := w.Config.Etcd.Put(t.Context(), "/filler", strings.Repeat("x", 100_000))
		return err != nil
	})

	secret, err := w.Admin.GetPluginStaticCredentials(t.Context(), "okta-1")
	require.ErrorContains(t, err, "store is full")
	require.Zero(t, secret)
	require.ErrorContains(t, w.Admin.DeletePlugin(t.Context(), "okta"), "store is full")
	require.ErrorContains(t, w.Server.Ready(t.Context()), "store is full")
	require.NoError(t, w.Admin.Backup(t.Context(), new(strings.Builder)))

	status, err := w.Admin.RecoverStore(t.Context(), false)
	require.NoError(t, err)
	require.False(t, status.Full)
	require.NoError(t, w.Admin.DeletePlugin(t.Context(), "okta"))
}
