package googleworkspace_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/plugins/googleworkspace"
	"github.com/plugsafe/plugsafe/lib/plugins/plugintest"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	day = 24 * time.Hour
	// pasted names the key that a person downloaded.
	pasted = "pasted"
)

var (
	typ     = googleworkspace.Type()
	rotator = typ.Rotators[0]
)

// direct is the stand-in alone, for calls that no manager makes. change may spoil the key.
func direct(t *testing.T, change ...func(*types.PrivateKey)) (*standin.Google, *plugins.Env) {
	clock := clockwork.NewFakeClockAt(time.Now())
	vendor := standin.NewGoogle(clock)
	credential := vendor.Accept(pasted)
	for _, apply := range change {
		apply(credential.PrivateKey)
	}
	return vendor, testkit.DirectEnv(t, typ, vendor.Vendor, clock, credential)
}

func pathHas(part string) func(*http.Request) bool {
	return func(r *http.Request) bool { return strings.Contains(r.URL.Path, part) }
}

func TestConformance(t *testing.T) {
	vendor := standin.NewGoogle(clockwork.NewRealClock())
	vendor.Groups = 2 // Each request is tried with each fault, and each try signs a login.
	plugintest.Run(t, plugintest.Config{
		Type: typ, Vendor: vendor, Settings: vendor.Settings, Credential: vendor.Accept(pasted), Strict: true,
	})
}

func TestUsersGroupsAndMembersAreSyncedOverAllPages(t *testing.T) {
	w := testkit.New(t)
	w.Google.Update(func() { w.Google.Users = 510 })
	w.Run(w.Request("google", w.Google.Vendor, pasted))
	items := w.Inventory(0, "google", time.Time{})
	require.Len(t, items, 510+3+3)
	require.Equal(t, types.InventoryItem{Kind: "user", ID: "u510", Name: "user510@example.com",
		Attributes: map[string]string{
			"display_name": "User 510", "suspended": "false", "archived": "false",
			"super_admin": "false", "org_unit": "/",
		}}, items["user/u510"])
	require.Equal(t, "group1@example.com", items["group/g1"].Name, "a group without members")
	require.Equal(t, "user2@example.com in group3@example.com", items["membership/g3:u2"].Name)
}

func TestOnlyGooglesOwn404MeansThatAGroupIsGone(t *testing.T) {
	w := testkit.New(t)
	w.Google.Intercept(pathHas("/g3/"), standin.Answer(http.StatusNotFound, `{}`))
	w.Create(w.Request("google", w.Google.Vendor, pasted))
	w.WaitForStatus(0, "google", types.StatusError, "")

	gone := standin.Answer(http.StatusNotFound, `{"error": {"errors": [{"reason": "notFound"}]}}`)
	w.Google.Intercept(pathHas("/g3/"), gone)
	items := w.Inventory(time.Second, "google", time.Time{})
	require.Contains(t, items, "membership/g2:u1")
	require.NotContains(t, items, "membership/g3:u1")
}

func TestARateLimitThatComesAs403IsWaitedOut(t *testing.T) {
	w := testkit.New(t)
	var limited atomic.Bool
	once := func(r *http.Request) bool { return pathHas("/members")(r) && !limited.Swap(true) }
	overQuota := standin.Answer(http.StatusForbidden, `{"error": {"errors": [{"reason": "quotaExceeded"}]}}`)
	w.Google.Intercept(once, overQuota)
	w.Create(w.Request("google", w.Google.Vendor, pasted))
	require.Len(t, w.Inventory(time.Second, "google", time.Time{}), 9)
	require.Equal(t, []string{"running"}, w.Statuses("google"))
}

func TestOnlyAFaultOfTheKeyIsARejection(t *testing.T) {
	for want, c := range map[string]struct {
		spoil  func(*standin.Google, *plugins.Env)
		reason types.VendorReason
	}{
		"rejected the key": {func(g *standin.Google, _ *plugins.Env) { g.Revoke(pasted) }, types.VendorRejected},
		"lacks domain-wide delegation": {
			func(g *standin.Google, _ *plugins.Env) { g.Forbid(pasted) }, types.VendorForbidden,
		},
		"admin_email": {
			func(_ *standin.Google, env *plugins.Env) { env.Settings["admin_email"] = "left@example.com" },
			types.VendorUnexpected,
		},
		"clock": {
			func(_ *standin.Google, env *plugins.Env) { env.Clock = clockwork.NewFakeClockAt(time.Now().Add(day)) },
			types.VendorUnexpected,
		},
	} {
		vendor, env := direct(t)
		c.spoil(vendor, env)
		testkit.RequireFailure(t, typ.Check(t.Context(), env), c.reason, want)
	}
}

func TestAKeyLogsInWithoutAnIDOfGoogles(t *testing.T) {
	for _, id := range []string{"", "plugsafe-chose-this"} {
		_, env := direct(t, func(key *types.PrivateKey) { key.KeyID = id })
		require.NoError(t, typ.Check(t.Context(), env))
	}
}

func TestAKeyThatCannotWorkIsExplainedAndNotSent(t *testing.T) {
	ec, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	der, err := x509.MarshalPKCS8PrivateKey(ec)
	require.NoError(t, err)
	encoded := types.NewSecret(string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})))
	for want, spoil := range map[string]func(*types.PrivateKey){
		"only an RSA key": func(key *types.PrivateKey) { key.Key = encoded },
		"email address":   func(key *types.PrivateKey) { key.ClientID = "104920394857" },
	} {
		vendor, env := direct(t, spoil)
		testkit.RequireFailure(t, typ.Check(t.Context(), env), types.VendorRejected, want)
		require.Zero(t, vendor.Requests())
	}
}

func TestAKeyFileWorksWholeAndItsTokenURIIsNeverCalled(t *testing.T) {
	w := testkit.New(t)
	req := w.Request("google", w.Google.Vendor, pasted)
	key := req.Credentials[0].Spec.Credentials.PrivateKey
	file, err := json.MarshalIndent(map[string]string{
		"type":           "service_account",
		"client_email":   key.ClientID,
		"client_id":      "104920394857",
		"private_key":    key.Key.Reveal(),
		"private_key_id": key.KeyID,
		"token_uri":      w.URL(w.Webhook) + "/token",
	}, "", "  ")
	require.NoError(t, err)
	*key = types.PrivateKey{Key: types.NewSecret(string(file))}
	w.Run(req)
	require.Zero(t, w.Webhook.Requests())
}

func TestTheDemosSampleFileWorks(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Google.Accept(pasted)
	sample := standin.Sample(w.Google.Vendor, "google", w.URL(w.Google.Vendor), pasted)
	read, err := services.ReadPlugins("sample", strings.NewReader(sample))
	require.NoError(t, err)
	w.Create(types.PluginRequest{Plugin: read[0].Plugin, Credentials: read[0].Credentials})
	require.Positive(t, w.Google.Tries(pasted))
}
