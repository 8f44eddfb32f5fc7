// Package testkit is this project's own test fixture: the real stack with the
// built-in types, and a stand-in for each vendor.
package testkit

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/builtin"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/authtest"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
)

// World is a stack with its vendors.
type World struct {
	*authtest.Stack
	Okta                             *standin.Okta
	Jamf                             *standin.Jamf
	GitLab                           *standin.GitLab
	Google                           *standin.Google
	Slack                            *standin.Slack
	EntraID                          *standin.EntraID
	OpenAI, Webhook, PagerDuty, Jira *standin.Vendor
	// Vendors has one for each built-in type, whether or not it has a field above.
	Vendors []*standin.Vendor

	t    testing.TB
	urls map[*standin.Vendor]string
}

// NoManager is an option for tests of the API alone.
func NoManager(cfg *auth.Config) { cfg.DisableManager = true }

// With is an option that registers further types.
func With(extra ...plugins.Type) func(*auth.Config) {
	return func(cfg *auth.Config) { cfg.Types = append(cfg.Types, extra...) }
}

// New starts a world that stops with the test.
func New(t testing.TB, options ...func(*auth.Config)) *World {
	t.Helper()
	clock := clockwork.NewFakeClockAt(time.Now().UTC().Truncate(time.Second))
	w := &World{
		t:         t,
		urls:      map[*standin.Vendor]string{},
		Okta:      standin.NewOkta(clock),
		Jamf:      standin.NewJamf(clock),
		GitLab:    standin.NewGitLab(clock),
		Google:    standin.NewGoogle(clock),
		Slack:     standin.NewSlack(clock),
		EntraID:   standin.NewEntraID(clock),
		OpenAI:    standin.NewOpenAI(clock),
		Webhook:   standin.NewWebhook(clock),
		PagerDuty: standin.NewPagerDuty(clock),
		Jira:      standin.NewJira(clock),
	}
	w.Vendors = []*standin.Vendor{
		w.Okta.Vendor, w.Jamf.Vendor, w.Slack.Vendor, w.EntraID.Vendor,
		w.OpenAI, w.Webhook, w.PagerDuty, w.Jira, w.GitLab.Vendor, w.Google.Vendor,
	}
	for _, vendor := range standin.All(clock) {
		if !slices.ContainsFunc(w.Vendors, func(named *standin.Vendor) bool { return named.Type == vendor.Type }) {
			w.Vendors = append(w.Vendors, vendor)
		}
	}
	for _, vendor := range w.Vendors {
		w.Serve(vendor)
	}
	cfg := auth.Config{
		Clock:     clock,
		Types:     builtin.Types(),
		OAuthApps: map[string]plugins.OAuthApp{"slack": w.Slack.App(w.URL(w.Slack.Vendor))},
	}
	for _, option := range options {
		option(&cfg)
	}
	if cfg.Etcd == nil {
		cfg.Etcd = etcdtest.Client(t)
	}
	w.Stack = authtest.New(t, cfg)
	return w
}

// Serve starts a stand-in.
func (w *World) Serve(vendor *standin.Vendor) {
	server := httptest.NewServer(vendor)
	w.t.Cleanup(server.Close)
	w.urls[vendor] = server.URL
}

// URL is where a stand-in listens.
func (w *World) URL(vendor *standin.Vendor) string { return w.urls[vendor] }

// Resource wraps a credential.
func Resource(name string, credential types.Credential) types.PluginStaticCredentials {
	return types.PluginStaticCredentials{
		Metadata: types.Metadata{Name: name},
		Spec:     types.PluginStaticCredentialsSpec{Credentials: credential},
	}
}

// Token is a credential that holds an API token.
func Token(name, secret string) types.PluginStaticCredentials {
	return Resource(name, types.Credential{APIToken: types.NewSecret(secret)})
}

// Request is for a plugin of vendor's type, with a credential for each secret,
// all of which the vendor accepts.
func (w *World) Request(name string, vendor *standin.Vendor, secrets ...string) types.PluginRequest {
	req := types.PluginRequest{Plugin: types.Plugin{
		Metadata: types.Metadata{Name: name},
		Spec:     types.PluginSpec{Type: vendor.Type, Settings: vendor.Settings(w.URL(vendor))},
	}}
	for _, secret := range secrets {
		req.Credentials = append(req.Credentials, Resource("", vendor.Accept(secret)))
	}
	return req
}

// Create creates a plugin.
func (w *World) Create(req types.PluginRequest) types.WriteResult {
	w.t.Helper()
	result, err := w.Proxy.CreatePlugin(w.t.Context(), req)
	require.NoError(w.t, err)
	return result
}

// Run creates a plugin and waits until it runs.
func (w *World) Run(req types.PluginRequest) {
	w.t.Helper()
	w.Create(req)
	w.WaitForStatus(0, req.Plugin.Metadata.Name, types.StatusRunning, "")
}

// Rotate adds a credential, and returns its name.
func (w *World) Rotate(plugin string, credential types.Credential, options types.WriteOptions) string {
	w.t.Helper()
	result, err := w.Proxy.CreatePluginStaticCredentials(w.t.Context(), plugin, Resource("", credential), options)
	require.NoError(w.t, err)
	return result.Added[0]
}

// Plugin returns a stored plugin.
func (w *World) Plugin(name string) types.Plugin {
	w.t.Helper()
	plugin, err := w.Admin.GetPlugin(w.t.Context(), name)
	require.NoError(w.t, err)
	return plugin
}

// Credentials returns the names of a plugin's credentials, newest first.
func (w *World) Credentials(plugin string) []string {
	w.t.Helper()
	infos, _, err := w.Admin.ListPluginStaticCredentials(w.t.Context(), types.CredentialQuery{Plugin: plugin})
	require.NoError(w.t, err)
	var names []string
	for _, info := range infos {
		names = append(names, info.Metadata.Name)
	}
	return names
}

// Inventory waits for a sync after the given time, and returns the items by "kind/id".
func (w *World) Inventory(step time.Duration, plugin string, after time.Time) map[string]types.InventoryItem {
	w.t.Helper()
	w.Eventually(step, func() bool { return w.Plugin(plugin).Status.LastSync.After(after) })
	items := map[string]types.InventoryItem{}
	for item, err := range services.All(func(page types.Page) ([]types.InventoryItem, string, error) {
		return w.Admin.ListInventory(w.t.Context(), types.InventoryQuery{Plugin: plugin, Page: page})
	}) {
		require.NoError(w.t, err)
		items[item.Kind+"/"+item.ID] = item
	}
	return items
}

// Raw returns what etcd holds under a key relative to the default prefix.
func (w *World) Raw(dir string) map[string]string {
	w.t.Helper()
	reply, err := w.Config.Etcd.Get(w.t.Context(), layout.DefaultPrefix+dir, clientv3.WithPrefix())
	require.NoError(w.t, err)
	raw := map[string]string{}
	for _, kv := range reply.Kvs {
		raw[strings.TrimPrefix(string(kv.Key), layout.DefaultPrefix)] = string(kv.Value)
	}
	return raw
}

// PutRaw writes to etcd behind the server's back.
func (w *World) PutRaw(key, value string) {
	w.t.Helper()
	_, err := w.Config.Etcd.Put(w.t.Context(), layout.DefaultPrefix+key, value)
	require.NoError(w.t, err)
}

// ConnectSlack creates a Slack plugin by the OAuth flow.
func (w *World) ConnectSlack(name string) {
	w.t.Helper()
	created, err := w.Proxy.CompleteOAuth(w.t.Context(), w.ApproveSlack(w.Request(name, w.Slack.Vendor).Plugin))
	require.NoError(w.t, err)
	require.Equal(w.t, name, created)
}

var allowLink = regexp.MustCompile(`id="allow" href="[^"]*state=(\w+)&amp;code=(\w+)"`)

// ApproveSlack begins the OAuth flow, allows access on Slack's page, and returns what the redirect brings back.
func (w *World) ApproveSlack(plugin types.Plugin) types.OAuthCallback {
	w.t.Helper()
	session := types.NewSecret("a session")
	target, err := w.Proxy.BeginOAuth(w.t.Context(), types.OAuthRequest{
		Plugin:      plugin,
		RedirectURL: "https://proxy.invalid/callback",
		Session:     session,
	})
	require.NoError(w.t, err)
	page := httptest.NewRecorder()
	w.Slack.ServeHTTP(page, httptest.NewRequestWithContext(w.t.Context(), http.MethodGet, target, nil))
	link := allowLink.FindStringSubmatch(page.Body.String())
	require.NotNil(w.t, link, page.Body.String())
	return types.OAuthCallback{State: types.NewSecret(link[1]), Code: types.NewSecret(link[2]), Session: session}
}
