package entraid_test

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

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/internal/util/keys"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/plugins/entraid"
	"github.com/plugsafe/plugsafe/lib/plugins/plugintest"
)

const (
	day    = 24 * time.Hour
	pasted = "abc8Q~the-pasted-secret"
)

var (
	entra        = entraid.Type()
	secrets      = entra.Rotators[0]
	certificates = entra.Rotators[1]
)

// tenant is the stand-in alone, for calls that no manager makes.
type tenant struct {
	*standin.EntraID
	t     *testing.T
	clock *clockwork.FakeClock
}

func newTenant(t *testing.T) tenant {
	clock := clockwork.NewFakeClockAt(time.Now().UTC().Truncate(time.Second))
	return tenant{EntraID: standin.NewEntraID(clock), t: t, clock: clock}
}

func (e tenant) env(credential types.Credential) *plugins.Env {
	return testkit.DirectEnv(e.t, entra, e.Vendor, e.clock, credential)
}

func (e tenant) order() plugins.Order {
	return plugins.Order{
		Name:       "next",
		Expires:    e.clock.Now().Add(90 * day),
		Credential: testkit.SharedKey(e.t, e.ID, "next"),
	}
}

// upload registers a certificate as a person does, and returns it with its key.
func upload(t *testing.T, e *standin.EntraID, name string) types.Credential {
	credential := testkit.SharedKey(t, e.ID, name)
	e.Hold(standin.EntraCredential{ID: name, Certificate: credential.PrivateKey.Certificate})
	return credential
}

func calling(action string) func(*http.Request) bool {
	return func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "/"+action) }
}

func TestACertificateConforms(t *testing.T) {
	e := newTenant(t)
	plugintest.Run(t, plugintest.Config{
		Type:       entra,
		Vendor:     e,
		Settings:   e.Settings,
		Credential: upload(t, e.EntraID, "first"),
		Clock:      e.clock,
		Strict:     true,
	})
}

func TestAKeyThatCannotLogInIsToldWhy(t *testing.T) {
	e := newTenant(t)
	check := func(change func(*types.PrivateKey)) error {
		credential := testkit.SharedKey(t, e.ID, "first")
		change(credential.PrivateKey)
		return entra.Check(t.Context(), e.env(credential))
	}
	upload(t, e.EntraID, "first")
	other := testkit.SharedKey(t, e.ID, "next").PrivateKey
	ec, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	der, err := x509.MarshalPKCS8PrivateKey(ec)
	require.NoError(t, err)
	ecKey := types.NewSecret(string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})))

	testkit.RequireFailure(t, check(func(k *types.PrivateKey) { k.Certificate = "" }),
		types.VendorRejected, "came without one")
	testkit.RequireFailure(t, check(func(k *types.PrivateKey) { k.Key = ecKey }), types.VendorRejected, "only RSA")
	require.Zero(t, e.Requests())

	for _, change := range []func(*types.PrivateKey){
		func(k *types.PrivateKey) { k.Key = other.Key },
		func(k *types.PrivateKey) { *k = *other },
	} {
		testkit.RequireFailure(t, check(change), types.VendorRejected, "Certificates & secrets")
	}
	testkit.RequireFailure(t, check(func(k *types.PrivateKey) { k.ClientID = "another" }),
		types.VendorRejected, "no app with this client ID")
	require.NoError(t, check(func(*types.PrivateKey) {}))
	e.clock.Advance(367 * day)
	testkit.RequireFailure(t, check(func(*types.PrivateKey) {}), types.VendorRejected, "expired")
}

func TestASecretsExpiryNeedsExactlyOneMatch(t *testing.T) {
	for name, c := range map[string]struct {
		others  []standin.EntraCredential
		change  func(*standin.EntraID)
		isKnown bool
	}{
		"alone":                {isKnown: true},
		"beside another":       {others: []standin.EntraCredential{{Secret: "abX-other"}}, isKnown: true},
		"with no permission":   {change: func(e *standin.EntraID) { e.Permissions = nil }, isKnown: true},
		"beside a look-alike":  {others: []standin.EntraCredential{{Secret: "abc-other"}}},
		"one on the principal": {others: []standin.EntraCredential{{Secret: "abc-other", OnPrincipal: true}}},
		"a 403":                {change: func(e *standin.EntraID) { e.HidesApp = true }},
		"another tenant's app": {change: func(e *standin.EntraID) { e.RegisteredElsewhere = true }},
	} {
		t.Run(name, func(t *testing.T) {
			e := newTenant(t)
			ends := e.clock.Now().Add(40*day + 1234567*100*time.Nanosecond)
			for _, held := range append(c.others, standin.EntraCredential{Secret: pasted, Expires: ends}) {
				e.Hold(held)
			}
			if c.change != nil {
				c.change(e.EntraID)
			}
			if !c.isKnown {
				ends = time.Time{}
			}
			got, err := entra.Expiry(t.Context(), e.env(e.Credential(pasted)))
			require.NoError(t, err)
			require.Equal(t, ends, got)
		})
	}
}

func TestAnOutageIsNoAnswerAboutExpiry(t *testing.T) {
	e := newTenant(t)
	e.Intercept(func(r *http.Request) bool { return r.Method == http.MethodGet }, standin.DropConnection)
	_, err := entra.Expiry(t.Context(), e.env(e.Accept(pasted)))
	testkit.RequireFailure(t, err, types.VendorUnreachable)
}

func TestACertificateEndsWithItselfOrItsRegistration(t *testing.T) {
	e := newTenant(t)
	credential := testkit.SharedKey(t, e.ID, "first")
	certificate, err := keys.Certificate(credential.PrivateKey.Certificate)
	require.NoError(t, err)
	sooner := e.clock.Now().Add(10 * day)
	e.Hold(standin.EntraCredential{Certificate: credential.PrivateKey.Certificate, Expires: sooner})
	upload(t, e.EntraID, "next")

	got, err := entra.Expiry(t.Context(), e.env(credential))
	require.NoError(t, err)
	require.Equal(t, sooner, got)

	e.Update(func() { e.HidesApp = true })
	got, err = entra.Expiry(t.Context(), e.env(credential))
	require.NoError(t, err)
	require.Equal(t, certificate.NotAfter, got)
}

func TestCheckFailsOnlyOnEvidence(t *testing.T) {
	type app = standin.EntraID
	for name, c := range map[string]struct {
		change func(*app)
		reason types.VendorReason
		phrase string
	}{
		"no permission": {
			func(e *app) { e.Permissions = nil }, types.VendorForbidden, "permission Application.ReadWrite.OwnedBy",
		},
		"no owner":       {func(e *app) { e.OwnsItself = false }, types.VendorForbidden, "as an owner of its own"},
		"two secrets":    {func(e *app) { e.PersonalAccounts = true }, types.VendorRefused, "allows 2 secrets"},
		"another tenant": {func(e *app) { e.RegisteredElsewhere = true }, types.VendorUnexpected, "another tenant"},

		"an owner": {change: func(*app) {}},
		"a wider permission": {
			change: func(e *app) { e.Permissions, e.OwnsItself = []string{"Application.ReadWrite.All"}, false },
		},
		"a directory role": {change: func(e *app) { e.Permissions, e.DirectoryRoles = nil, []string{"an-admin"} }},
		"an opaque token":  {change: func(e *app) { e.Permissions, e.OpaqueTokens = nil, true }},
		"hidden owners":    {change: func(e *app) { e.OwnsItself, e.HidesOwners = false, true }},
	} {
		t.Run(name, func(t *testing.T) {
			e := newTenant(t)
			c.change(e.EntraID)
			e.Accept("a colleague's")
			err := secrets.Check(t.Context(), e.env(e.Accept(pasted)))
			if c.reason == "" {
				require.NoError(t, err)
			} else {
				testkit.RequireFailure(t, err, c.reason, c.phrase)
			}
		})
	}
}

func TestARefusedMakeNamesItsCauseAndCountsAsNotDone(t *testing.T) {
	type app = standin.EntraID
	for name, c := range map[string]struct {
		rotator plugins.Rotator
		change  func(*app)
		reason  types.VendorReason
		phrase  string
	}{
		"no permission": {secrets, func(e *app) { e.Permissions = nil }, types.VendorForbidden, "ReadWrite.OwnedBy"},
		"no secrets":    {secrets, func(e *app) { e.BansSecrets = true }, types.VendorRefused, "of this kind"},
		"too long":      {secrets, func(e *app) { e.MaxLifetime = day }, types.VendorRefused, "rotation.every"},
		"elsewhere": {
			secrets, func(e *app) { e.RegisteredElsewhere = true }, types.VendorUnexpected, "another tenant",
		},
		"full": {certificates, func(e *app) { e.MaxCredentials = 2 }, types.VendorRefused, "no room"},
		"keys need one too": {
			certificates, func(e *app) { e.Permissions, e.KeysNeedPermission = nil, true },
			types.VendorForbidden, "ReadWrite.OwnedBy",
		},
	} {
		t.Run(name, func(t *testing.T) {
			e := newTenant(t)
			c.change(e.EntraID)
			inUse := map[types.CredentialKind]types.Credential{
				secrets.Kind:      e.Accept(pasted),
				certificates.Kind: upload(t, e.EntraID, "first"),
			}
			_, err := c.rotator.Make(t.Context(), e.env(inUse[c.rotator.Kind]), e.order())
			require.Equal(t, 4, testkit.RequireFailure(t, err, c.reason, c.phrase).Status/100)
			require.Len(t, e.Held(), 2)
		})
	}
}

func TestAWriteThatFollowsAnotherIsToBeTriedLater(t *testing.T) {
	e := newTenant(t)
	e.WriteGap = 10 * time.Second
	env := e.env(e.Accept(pasted))
	order := e.order()
	made, err := secrets.Make(t.Context(), env, order)
	require.NoError(t, err)
	require.Equal(t, order.Expires, made.Expires)

	testkit.RequireFailure(t, secrets.Revoke(t.Context(), env, made.ID), types.VendorUnreachable, "backs off")
	e.clock.Advance(e.WriteGap)
	require.NoError(t, secrets.Revoke(t.Context(), env, made.ID))
}

func TestACredentialIsUnknownOnlyIfTheListAgrees(t *testing.T) {
	for _, status := range []int{http.StatusBadRequest, http.StatusNotFound} {
		e := newTenant(t)
		e.UnknownKeyStatus = status
		bySecret, byKey := e.env(e.Accept(pasted)), e.env(upload(t, e.EntraID, "first"))
		require.True(t, trace.IsNotFound(secrets.Revoke(t.Context(), bySecret, "gone")))
		require.True(t, trace.IsNotFound(certificates.Revoke(t.Context(), byKey, "gone")))

		id := e.Hold(standin.EntraCredential{Secret: "still there"})
		for _, answer := range []int{status, http.StatusOK} {
			e.Intercept(calling("removePassword"),
				standin.Answer(answer, `{"error": {"message": "No password credential found with keyId"}}`))
			err := secrets.Revoke(t.Context(), bySecret, id)
			require.Error(t, err)
			require.False(t, trace.IsNotFound(err))
		}
	}
}

func TestASecretOnThePrincipalIsNotTakenForItsLookAlike(t *testing.T) {
	e := newTenant(t)
	e.Hold(standin.EntraCredential{Name: "Payroll", Secret: "abc-a colleague's"})
	e.Hold(standin.EntraCredential{Name: "Ours", Secret: pasted, OnPrincipal: true})
	listed, err := secrets.List(t.Context(), e.env(e.Credential(pasted)))
	require.NoError(t, err)
	require.Len(t, listed, 2)
	require.False(t, listed[0].MayBe(e.Credential(pasted)))
	require.Equal(t, "Ours (on the service principal)", listed[1].Name)
	require.Nil(t, listed[1].MayBe)
}

func TestACertificateIsListedByItsCommonNameAndKnownByItsBytes(t *testing.T) {
	e := newTenant(t)
	e.OmitsKeyID, e.Permissions = true, nil
	first := testkit.SharedKey(t, e.ID, "first")
	e.Hold(standin.EntraCredential{Name: "CN=next", Certificate: first.PrivateKey.Certificate})
	made, err := certificates.Make(t.Context(), e.env(first), e.order())
	require.NoError(t, err)
	require.Empty(t, made.ID)

	listed, err := certificates.List(t.Context(), e.env(first))
	require.NoError(t, err)
	require.Equal(t, []string{"first", "next"}, []string{listed[0].Name, listed[1].Name})
	require.True(t, listed[0].MayBe(first))
	require.False(t, listed[1].MayBe(first))
	require.False(t, listed[0].MayBe(e.Credential(pasted)))
}

func TestARefusedProofIsNoRejectedLogin(t *testing.T) {
	e := newTenant(t)
	first := testkit.SharedKey(t, e.ID, "first")
	e.Hold(standin.EntraCredential{Certificate: first.PrivateKey.Certificate, OnPrincipal: true})
	_, err := certificates.Make(t.Context(), e.env(first), e.order())
	testkit.RequireFailure(t, err, types.VendorUnexpected, "did not accept the proof")
}

func TestRepliesThatSayLittleAreUnderstood(t *testing.T) {
	e := newTenant(t)
	first := testkit.SharedKey(t, e.ID, "first")
	e.Hold(standin.EntraCredential{Name: "first", Certificate: first.PrivateKey.Certificate})
	e.Intercept(calling("addKey"), standin.Answer(http.StatusOK, `{"type": "AsymmetricX509Cert", "usage": "Verify"}`))
	_, err := certificates.Make(t.Context(), e.env(first), e.order())
	require.NoError(t, err)

	e.Intercept(calling("addKey"), standin.Answer(http.StatusConflict, `{"error": {"code": "Conflict"}}`))
	_, err = certificates.Make(t.Context(), e.env(first), e.order())
	testkit.RequireFailure(t, err, types.VendorUnreachable, "backs off")
}
