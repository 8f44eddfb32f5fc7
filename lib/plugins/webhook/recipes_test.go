package webhook_test

import (
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/services"
)

var receivers = map[string]func(clockwork.Clock) *standin.Vendor{
	"splunk":  standin.NewSplunk,
	"elastic": standin.NewElastic,
	"datadog": standin.NewDatadog,
	"sumo":    standin.NewSumoLogic,
	"azure":   standin.NewAzureMonitor,
}

// recipe returns the manual's file for a receiver, with the given secret and the stand-in's host in it.
func recipe(t *testing.T, name, url, secret string) types.PluginRequest {
	manual, err := os.ReadFile("../../../docs/webhooks.md")
	require.NoError(t, err)
	file := regexp.MustCompile("(?s)kind: plugin\nversion: v1\nmetadata:\n  name: " + name + "\n[^`]*").Find(manual)
	host := regexp.MustCompile(`((?:api_endpoint|token_url|api_token): )https://[^/]+`)
	local := host.ReplaceAllString(string(file), "${1}"+url)
	local = strings.ReplaceAll(local, "example-secret", secret)
	read, err := services.ReadPlugins(name, strings.NewReader(local))
	require.NoError(t, err)
	return types.PluginRequest{Plugin: read[0].Plugin, Credentials: read[0].Credentials}
}

func TestEachRecipeDeliversAndFallsBack(t *testing.T) {
	const older, newer = "CANARYBIRD-older", "CANARYBIRD-newer"
	for name, newReceiver := range receivers {
		t.Run(name, func(t *testing.T) {
			var log testkit.Buffer
			w := testkit.New(t, testkit.LogTo(&log))
			receiver := newReceiver(w.Clock)
			w.Serve(receiver)
			arrives := func(word string) {
				w.Announce(word)
				w.Eventually(time.Second, func() bool {
					return strings.Contains(fmt.Sprint(receiver.Received()), word)
				})
			}
			req := recipe(t, name, w.URL(receiver), older)
			_, rejection := w.Proxy.CreatePlugin(t.Context(), req)
			require.ErrorContains(t, rejection, "rejected")

			receiver.Accept(older)
			receiver.Accept(newer)
			w.Run(req)
			next := recipe(t, name, w.URL(receiver), newer).Credentials[0]
			w.Rotate(name, next.Spec.Credentials, types.WriteOptions{})
			w.WaitForStatus(0, name, types.StatusRunning, name+"-2")
			arrives("on the newer")
			receiver.Revoke(newer)
			arrives("on the older")
			w.WaitForStatus(0, name, types.StatusDegraded, name+"-1")

			said := fmt.Append(nil, rejection, log.String(), w.Raw(""), w.Events(types.EventQuery{}))
			require.False(t, testkit.Holds(said, "CANARYBIRD"))
		})
	}
}

func TestAzureGetsAnArrayEvenIfNobodySaidSo(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	azure := standin.NewAzureMonitor(w.Clock)
	w.Serve(azure)
	azure.Accept("secret")
	req := recipe(t, "azure", w.URL(azure), "secret")
	delete(req.Plugin.Spec.Settings, "format")
	w.Create(req)
	require.Len(t, azure.Received(), 1)
}

func TestASecretAddressStaysUnderTheDestination(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	base := w.URL(w.Webhook)
	var called []string
	w.Webhook.Intercept(standin.Always, func(_ http.ResponseWriter, r *http.Request) {
		called = append(called, r.URL.String()+r.Header.Get("Authorization"))
	})
	for secret, want := range map[string]string{
		base + "/hooks/T0/secret==":                           "/hooks/T0/secret==",
		base + "/hooks?v=1&sig=a%2Fsecret":                    "/hooks?v=1&sig=a%2Fsecret",
		strings.TrimPrefix(base, "http://") + "/hooks/secret": "/hooks/secret",
		base + "/hooks":                                       "",
		"T0/secret":                                           "/hooks/T0/secret",
		"/T0?sig=secret":                                      "/hooks/T0?sig=secret",
		"?sig=secret":                                         "/hooks?sig=secret",
		base + "/hooksecret":                                  "",
		base + "/hooks/../secret":                             "",
		"../secret":                                           "",
		w.URL(w.Jira) + "/hooks/secret":                       "",
		"http://%zz/secret":                                   "",
	} {
		req := w.Request("hook", w.Webhook, secret)
		req.Plugin.Spec.Settings = map[string]string{"api_endpoint": base + "/hooks", "token_in": "url"}
		req.Options.DryRun = true
		_, err := w.Proxy.CreatePlugin(t.Context(), req)
		w.Webhook.Update(func() {
			require.Equal(t, want, strings.Join(called, " "), secret)
			called = nil
		})
		if want == "" {
			require.ErrorContains(t, err, "api_endpoint")
			require.NotContains(t, err.Error(), "secret")
		}
	}
	require.Zero(t, w.Jira.Requests())
}

func TestAStoredTokenCannotBeMovedToWhereItWouldBeLogged(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("hook", w.Webhook, "secret"))
	for _, c := range [][3]string{
		{"token_in", "url", "needs a new credential"},
		{"token_header", "user-agent", "must not carry a secret"},
	} {
		req := w.Request("hook", w.Webhook)
		req.Plugin.Spec.Settings[c[0]] = c[1]
		_, err := w.Proxy.UpdatePlugin(t.Context(), req)
		require.ErrorContains(t, err, c[2])
	}
}
