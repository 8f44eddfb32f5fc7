package okta_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/plugins/okta"
	"github.com/plugsafe/plugsafe/lib/plugins/plugintest"
)

var oktaType = okta.Type()

// org is the stand-in alone, for calls that no manager makes.
type org struct {
	*standin.Okta
	t     *testing.T
	clock *clockwork.FakeClock
}

func newOrg(t *testing.T) org {
	clock := clockwork.NewFakeClockAt(time.Now())
	return org{Okta: standin.NewOkta(clock), t: t, clock: clock}
}

func (o org) env(credential types.Credential) *plugins.Env {
	return testkit.DirectEnv(o.t, oktaType, o.Vendor, o.clock, credential)
}

// newKey makes an EC key, which is quick.
func newKey(t *testing.T, o *standin.Okta, keyID string) types.Credential {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	der, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	encoded := types.NewSecret(string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})))
	return types.Credential{PrivateKey: &types.PrivateKey{ClientID: o.ID, Key: encoded, KeyID: keyID}}
}

// register adds a new key as a person does.
func register(t *testing.T, o *standin.Okta, keyID string) types.Credential {
	credential := newKey(t, o, keyID)
	_, jwk, err := keys.Describe(credential.PrivateKey.Key.Reveal(), keyID)
	require.NoError(t, err)
	o.Hold(jwk)
	return credential
}

func isLogin(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "/token") }

func TestAServiceAppConforms(t *testing.T) {
	o := newOrg(t)
	plugintest.Run(t, plugintest.Config{
		Type:       oktaType,
		Vendor:     o,
		Settings:   o.Settings,
		Credential: register(t, o.Okta, "first"),
		Clock:      o.clock,
		Strict:     true,
	})
}

func TestAServiceAppSyncsWhileDPoPIsTurnedOffAndOn(t *testing.T) {
	w := testkit.New(t)
	w.Okta.Update(func() { w.Okta.Users = standin.OktaUsers(250) })
	var scopes testkit.Buffer
	w.Okta.Before(func(r *http.Request) { _, _ = scopes.Write([]byte(r.PostFormValue("scope"))) })
	req := w.Request("okta", w.Okta.Vendor)
	req.Credentials = append(req.Credentials, testkit.Resource("", register(t, w.Okta, "first")))
	w.Run(req)
	require.Contains(t, w.Inventory(0, "okta", time.Time{}), "user/00u000250")

	for _, change := range []func(){
		func() { w.Okta.DPoP = false },
		func() { w.Okta.RefusesNeedlessProof = true },
		func() { w.Okta.DPoP = true },
		func() {}, // The nonce has expired.
	} {
		w.Okta.Update(change)
		before := w.Clock.Now()
		w.Clock.Advance(4 * 24 * time.Hour)
		w.Inventory(time.Second, "okta", before)
	}
	require.Equal(t, []string{"running"}, w.Statuses("okta"))
	require.Contains(t, scopes.String(), "okta.users.read")
	require.NotContains(t, scopes.String(), "okta.apps")
}

func TestARateLimitedLoginIsRepeatedWithANewAssertion(t *testing.T) {
	o := newOrg(t)
	env := o.env(register(t, o.Okta, "first"))
	env.Running = true
	var assertions []string
	o.Intercept(func(r *http.Request) bool {
		if isLogin(r) {
			assertions = append(assertions, r.PostFormValue("client_assertion"))
		}
		return len(assertions) == 1
	}, standin.Answer(http.StatusTooManyRequests, "{}"))
	go func() {
		if o.clock.BlockUntilContext(t.Context(), 1) == nil {
			o.clock.Advance(time.Minute)
		}
	}()
	require.NoError(t, oktaType.Check(t.Context(), env))
	o.Update(func() { require.NotEqual(t, assertions[0], assertions[1]) })
}

func TestAFailedLoginNamesItsCause(t *testing.T) {
	for name, c := range map[string]struct {
		change func(org, *types.PrivateKey)
		reason types.VendorReason
		phrase string
	}{
		"a wrong key ID": {func(_ org, k *types.PrivateKey) { k.KeyID = "other" }, types.VendorRejected, "key_id"},
		"a wrong client": {func(_ org, k *types.PrivateKey) { k.ClientID = "x" }, types.VendorRejected, "client ID"},
		"no role": {
			func(o org, _ *types.PrivateKey) { o.Forbid(o.Held()[0].ID) }, types.VendorForbidden, "an admin role",
		},
		"no scopes": {
			func(o org, _ *types.PrivateKey) { o.Scopes = nil },
			types.VendorForbidden, "Grant okta.users.read and okta.groups.read",
		},
		"a dropped scope": {
			func(o org, _ *types.PrivateKey) { o.Scopes = o.Scopes[:1] },
			types.VendorForbidden, "Grant okta.groups.read on",
		},
		"a refused scope": {
			func(o org, _ *types.PrivateKey) { o.Scopes, o.RefusesUngrantedScope = o.Scopes[:1], true },
			types.VendorForbidden, "okta.groups.read",
		},
		"a scope withdrawn after the login": {
			func(o org, _ *types.PrivateKey) {
				o.Before(func(r *http.Request) {
					if !isLogin(r) {
						o.Update(func() { o.Scopes = nil })
					}
				})
			},
			types.VendorForbidden, "Okta API Scopes",
		},
		"a proof that never does": {
			func(o org, _ *types.PrivateKey) { o.Before(func(r *http.Request) { r.Header.Del("DPoP") }) },
			types.VendorUnexpected, "DPoP proof",
		},
		"a nonce that never does": {
			func(o org, _ *types.PrivateKey) {
				o.Intercept(isLogin, standin.Answer(http.StatusBadRequest, `{"error": "use_dpop_nonce"}`))
			},
			types.VendorUnexpected, "DPoP proof",
		},
	} {
		t.Run(name, func(t *testing.T) {
			o := newOrg(t)
			credential := register(t, o.Okta, "first")
			c.change(o, credential.PrivateKey)
			testkit.RequireFailure(t, oktaType.Check(t.Context(), o.env(credential)), c.reason, c.phrase)
			require.LessOrEqual(t, o.Requests(), 3)
		})
	}
}
