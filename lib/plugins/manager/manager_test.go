package manager_test

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/authtest"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

const day = 24 * time.Hour

var (
	checked = types.WriteOptions{}
	noCheck = types.WriteOptions{NoCheck: true}
)

// custom is a type that calls no vendor, and runs as told.
func custom(run func(context.Context, *plugins.Env) error) func(*auth.Config) {
	return testkit.With(plugins.Type{
		PluginType: types.PluginType{Name: "custom", Credentials: []types.CredentialKind{types.CredentialAPIToken}},
		Check:      func(context.Context, *plugins.Env) error { return nil },
		Run:        run,
	})
}

func customRequest(name, secret string) types.PluginRequest {
	return types.PluginRequest{
		Plugin:      types.Plugin{Metadata: types.Metadata{Name: name}, Spec: types.PluginSpec{Type: "custom"}},
		Credentials: []types.PluginStaticCredentials{testkit.Token("", secret)},
	}
}

func starts(w *testkit.World, plugin string) []types.Event {
	return w.Events(types.EventQuery{Plugin: plugin, Type: events.CredentialsRead})
}

func TestStartUpRunsEveryPluginOnItsNewestMatch(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	req := w.Request("okta", w.Okta.Vendor, "older", "newest match", "other")
	req.Plugin.Credentials.Ref = &types.PluginStaticCredentialsRef{Labels: map[string]string{"env": "prod"}}
	for i, env := range []string{"prod", "prod", "test"} {
		req.Credentials[i].Metadata.Labels = map[string]string{"env": env}
	}
	req.Options = noCheck
	w.Create(req)
	w.Create(w.Request("jamf", w.Jamf.Vendor, "password"))

	w.Config.DisableManager = false
	w.Start()
	w.WaitForStatus(0, "okta", types.StatusRunning, "okta-2")
	w.WaitForStatus(0, "jamf", types.StatusRunning, "jamf-1")
	require.Zero(t, w.Okta.Tries("older")+w.Okta.Tries("other"))
	require.Equal(t, "okta-2", starts(w, "okta")[0].Name)

	w.Start()
	w.Eventually(0, func() bool { return len(starts(w, "okta")) == 2 })
	w.Inventory(time.Second, "okta", w.Clock.Now())
	require.Equal(t, []string{"running"}, w.Statuses("okta"), "a restart changes no status")
}

func TestTheLaterCommitWinsWhateverTheClockAndTheNames(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	for _, step := range []struct {
		name  string
		clock time.Duration
	}{{"z", 0}, {"m", 0}, {"a", -30 * time.Minute}} {
		w.Clock.Advance(step.clock)
		_, err := w.Proxy.CreatePluginStaticCredentials(t.Context(), "okta", testkit.Token(step.name, "token"), checked)
		require.NoError(t, err)
		w.WaitForStatus(0, "okta", types.StatusRunning, step.name)
	}
	require.Equal(t, []string{"a", "m", "z", "okta-1"}, w.Credentials("okta"))
}

func TestEditsRestartAndDeletionStops(t *testing.T) {
	var running atomic.Int64
	w := testkit.New(t, custom(func(ctx context.Context, _ *plugins.Env) error {
		running.Add(1)
		defer running.Add(-1)
		<-ctx.Done()
		return nil
	}))
	w.Run(customRequest("p", "token"))
	edited := w.Plugin("p")
	edited.Metadata.Description = "edited"
	_, err := w.Proxy.UpdatePlugin(t.Context(), types.PluginRequest{Plugin: edited})
	require.NoError(t, err)
	w.Eventually(0, func() bool { return len(starts(w, "p")) == 2 && running.Load() == 1 })

	require.NoError(t, w.Proxy.DeletePlugin(t.Context(), "p"))
	w.Eventually(0, func() bool { return running.Load() == 0 })
	w.Run(customRequest("p", "token"))
	w.Stop()
	require.Zero(t, running.Load(), "shutdown waits for plugins")
}

func TestEachUseReadsTheCredentialAnew(t *testing.T) {
	envs := make(chan *plugins.Env, 1)
	w := testkit.New(t, custom(func(_ context.Context, env *plugins.Env) error {
		envs <- env
		return nil
	}))
	w.Run(customRequest("p", "token"))
	env := <-envs
	credential, err := env.Credential(t.Context())
	require.NoError(t, err)
	require.Equal(t, "token", credential.APIToken.Reveal())

	// Nothing watches this key, so only a fresh read can notice.
	for key := range w.Raw("plugin_static_credentials/") {
		w.PutRaw(key, "{}")
	}
	_, err = env.Credential(t.Context())
	require.ErrorContains(t, err, "does not decrypt")
}

func TestFailuresBackOffWithJitterAndDoNotFlap(t *testing.T) {
	var broken atomic.Bool
	broken.Store(true)
	var mu sync.Mutex
	runs := map[string][]time.Time{}
	runsOf := func(name string) []time.Time {
		mu.Lock()
		defer mu.Unlock()
		return runs[name]
	}
	w := testkit.New(t, custom(func(_ context.Context, env *plugins.Env) error {
		mu.Lock()
		defer mu.Unlock()
		runs[env.Name] = append(runs[env.Name], env.Clock.Now())
		if broken.Load() {
			return errors.New("out of order")
		}
		return nil
	}))
	for i := range 10 {
		w.Create(customRequest(fmt.Sprint("p", i), "token"))
		w.WaitForStatus(0, fmt.Sprint("p", i), types.StatusError, "")
	}
	w.Eventually(time.Second, func() bool { return len(runsOf("p0")) >= 7 })
	tries := runsOf("p0")
	for i := range 6 {
		require.GreaterOrEqual(t, tries[i+1].Sub(tries[i]), time.Second<<i)
	}
	fifth := map[time.Time]bool{}
	for i := range 10 {
		w.Eventually(time.Second, func() bool { return len(runsOf(fmt.Sprint("p", i))) >= 6 })
		fifth[runsOf(fmt.Sprint("p", i))[5]] = true
	}
	require.Greater(t, len(fifth), 1, "plugins that failed together do not retry together")

	broken.Store(false)
	w.WaitForStatus(10*time.Second, "p0", types.StatusRunning, "")
	require.Len(t, slices.DeleteFunc(w.Statuses("p0"), func(code string) bool { return code != "error" }), 1)
}

func TestAPanicIsContainedAndSecretsAreScrubbed(t *testing.T) {
	const canary = "sk-CANARY-0123456789-wxyz"
	var log testkit.Buffer
	w := testkit.New(t, testkit.LogTo(&log), custom(func(ctx context.Context, env *plugins.Env) error {
		credential, _ := env.Credential(ctx)
		secret := credential.APIToken.Reveal()
		env.Log.WithField("header", base64.StdEncoding.EncodeToString([]byte(secret))).Debug("using ", secret)
		if env.Name == "panics" {
			panic("with " + secret)
		}
		return fmt.Errorf("Incorrect key: %s****%s, sorry", secret[:8], secret[len(secret)-4:])
	}))
	w.Create(customRequest("panics", canary))
	w.Create(customRequest("fails", canary))
	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	panicked := w.WaitForStatus(0, "panics", types.StatusError, "")
	require.Equal(t, "the plugin panicked: with [redacted]", panicked.Message)
	failed := w.WaitForStatus(0, "fails", types.StatusError, "")
	require.Equal(t, "Incorrect key: [redacted] sorry", failed.Message)

	require.Contains(t, log.String(), "using [redacted]")
	everything := fmt.Append(nil, log.String(), w.Raw(""))
	require.False(t, testkit.Holds(everything, canary))
	require.NotContains(t, string(everything), "sk-CANAR")
}

func TestOneSlowPluginDelaysNoOther(t *testing.T) {
	release, stubborn := make(chan struct{}), make(chan *plugins.Env, 1)
	w := testkit.New(t, custom(func(_ context.Context, env *plugins.Env) error {
		stubborn <- env
		<-release
		return nil
	}))
	defer close(release)
	w.Jamf.Before(func(*http.Request) { <-release })
	for i := range 50 {
		req := w.Request(fmt.Sprint("hung", i), w.Jamf.Vendor, "password")
		req.Options = noCheck
		w.Create(req)
	}
	w.Run(customRequest("stubborn", "token"))
	require.NoError(t, w.Proxy.DeletePlugin(t.Context(), "stubborn"))

	w.Run(w.Request("okta", w.Okta.Vendor, "token"))
	require.Equal(t, types.StatusStarting, w.Plugin("hung0").Status.Code)
	env := <-stubborn
	late := []types.InventoryItem{{Kind: "late", ID: "1"}}
	require.Error(t, env.ReplaceInventory(t.Context(), late), "no write outlives a deletion")
}

func TestOneBadRecordHurtsOnePlugin(t *testing.T) {
	w := testkit.New(t, custom(func(context.Context, *plugins.Env) error { return nil }))
	for _, name := range []string{"fine", "bad-plugin", "bad-credential"} {
		w.Run(w.Request(name, w.Okta.Vendor, "token"))
		w.Inventory(0, name, time.Time{})
	}
	w.Run(customRequest("unregistered", "token"))
	w.PutRaw("plugins/bad-plugin", "\xff not JSON")
	label := w.Plugin("bad-credential").Metadata.Labels[types.PluginLabel]
	w.PutRaw("plugin_static_credentials/"+label+"/bad-credential-1", "[")
	w.Config.Types = w.Config.Types[:len(w.Config.Types)-1]
	w.Start()

	for name, want := range map[string]string{
		"bad-plugin":     "damaged",
		"bad-credential": "damaged",
		"unregistered":   `no plugin type "custom"`,
	} {
		require.Contains(t, w.WaitForStatus(0, name, types.StatusError, "").Message, want)
	}
	w.Inventory(time.Second, "fine", w.Clock.Now())
	plugins, _, err := w.Admin.ListPlugins(t.Context(), types.PluginQuery{})
	require.NoError(t, err)
	credentials, _, err := w.Admin.ListPluginStaticCredentials(t.Context(), types.CredentialQuery{})
	require.NoError(t, err)
	require.Len(t, credentials, 4)
	require.NoError(t, w.Admin.DeletePluginStaticCredentials(t.Context(), "bad-credential-1"))
	for _, plugin := range plugins {
		require.NoError(t, w.Admin.DeletePlugin(t.Context(), plugin.Metadata.Name))
	}
	require.Empty(t, w.Raw("plugin"))
}

func TestFirstCallsToOneHostAreSpreadAtStartUp(t *testing.T) {
	const n = 20
	w := testkit.New(t, testkit.NoManager)
	for i := range n {
		w.Create(w.Request(fmt.Sprint("p", i), w.Okta.Vendor, "token"))
	}
	w.Config.DisableManager = false
	w.Start()
	began := w.Clock.Now()
	w.Eventually(50*time.Millisecond, func() bool { return len(starts(w, "")) == n })
	byTime := func(a, b types.Event) int { return a.Time.Compare(b.Time) }
	for i, start := range slices.SortedFunc(slices.Values(starts(w, "")), byTime) {
		require.GreaterOrEqual(t, start.Time.Sub(began), time.Duration(i-5)*200*time.Millisecond)
	}
}

func TestOneServerRunsThePluginsAndAnotherTakesOver(t *testing.T) {
	var mu sync.Mutex
	var history []string
	note := func(what string) {
		mu.Lock()
		defer mu.Unlock()
		history = append(history, what)
	}
	w := testkit.New(t, custom(func(ctx context.Context, _ *plugins.Env) error {
		note("start")
		<-ctx.Done()
		note("stop")
		return nil
	}))
	w.Run(customRequest("p", "token"))
	standby := authtest.New(t, w.Config)
	w.Stop()
	standby.Eventually(0, func() bool {
		mu.Lock()
		defer mu.Unlock()
		return strings.Join(history, " ") == "start stop start"
	})
}
