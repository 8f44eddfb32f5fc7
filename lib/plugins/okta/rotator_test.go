package okta_test

import (
	"net/http"
	"strconv"
	"testing"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

var rotator = oktaType.Rotators[0]

func (o org) order() plugins.Order {
	return plugins.Order{Name: "next", Credential: testkit.SharedKey(o.t, o.ID, "next")}
}

func isDeletion(r *http.Request) bool { return r.Method == http.MethodDelete }

func TestANewKeyHasNoCertificateAndNoExpiry(t *testing.T) {
	o := newOrg(t)
	env, order := o.env(register(t, o.Okta, "first")), o.order()
	made, err := rotator.Make(t.Context(), env, order)
	require.NoError(t, err)
	require.Equal(t, standin.OktaKey{ID: made.ID, KeyID: "next"}, o.Held()[1])
	require.Empty(t, made.Credential.PrivateKey.Certificate)
	require.Zero(t, made.Expires)
	require.NotEmpty(t, order.Credential.PrivateKey.Certificate, "the order is the manager's")

	again, err := rotator.Make(t.Context(), env, order)
	require.NoError(t, err, "the key is there, which a refusal would deny")
	require.Empty(t, again.ID)
	require.Len(t, o.Held(), 2)
}

func TestKeysAreListedInEitherShapeAndKnownByTheirPublicHalf(t *testing.T) {
	for _, wraps := range []bool{false, true} {
		o := newOrg(t)
		o.WrapsKeys = wraps
		register(t, o.Okta, "a colleague's")
		ours := register(t, o.Okta, "first")
		listed, err := rotator.List(t.Context(), o.env(ours))
		require.NoError(t, err)
		require.Len(t, listed, 2)
		require.Equal(t, o.Held()[1], standin.OktaKey{ID: listed[1].ID, KeyID: listed[1].Name})
		require.True(t, listed[1].MayBe(ours))
		require.False(t, listed[0].MayBe(ours))
		require.False(t, listed[1].MayBe(newKey(t, o.Okta, "first")))
		require.False(t, listed[1].MayBe(o.Credential("a token")))
	}
}

func TestAKeyOfAnUnknownTypeIsListedAsSomebodyElses(t *testing.T) {
	o := newOrg(t)
	ours := register(t, o.Okta, "first")
	o.Intercept(func(r *http.Request) bool { return !isLogin(r) },
		standin.Answer(http.StatusOK, `[{"id": "pks1", "kid": "odd", "kty": "new"}]`))
	listed, err := rotator.List(t.Context(), o.env(ours))
	require.NoError(t, err)
	require.Equal(t, "odd", listed[0].Name)
	require.False(t, listed[0].MayBe(ours))
}

func TestCheckAndMakeNameWhatIsInTheWay(t *testing.T) {
	for name, c := range map[string]struct {
		change func(org)
		reason types.VendorReason
		phrase string
		// checkPasses if only a write can show it.
		checkPasses bool
	}{
		"no scope": {
			change: func(o org) { o.Scopes = o.Scopes[:3] }, reason: types.VendorForbidden, phrase: "okta.apps.manage",
		},
		"no super admin": {
			change: func(o org) { o.SuperAdmin = false },
			reason: types.VendorForbidden, phrase: "super admin", checkPasses: true,
		},
		"a key with no KID": {
			change: func(o org) { register(t, o.Okta, "") }, reason: types.VendorRefused, phrase: "has no KID",
		},
		"50 keys": {
			change: func(o org) {
				for i := range 49 {
					register(t, o.Okta, strconv.Itoa(i))
				}
			},
			reason: types.VendorRefused, phrase: "allows 50 keys",
		},
	} {
		t.Run(name, func(t *testing.T) {
			o := newOrg(t)
			env := o.env(register(t, o.Okta, "first"))
			c.change(o)
			before := o.Held()
			if err := rotator.Check(t.Context(), env); c.checkPasses {
				require.NoError(t, err)
			} else {
				testkit.RequireFailure(t, err, c.reason, c.phrase)
			}
			_, err := rotator.Make(t.Context(), env, o.order())
			require.Equal(t, 4, testkit.RequireFailure(t, err, c.reason, c.phrase).Status/100)
			require.Equal(t, before, o.Held())
		})
	}
}

func TestAKeyWithoutItsIDLogsInAndDoesNotRotate(t *testing.T) {
	o := newOrg(t)
	credential := register(t, o.Okta, "first")
	credential.PrivateKey.KeyID = ""
	require.NoError(t, oktaType.Check(t.Context(), o.env(credential)))
	testkit.RequireFailure(t, rotator.Check(t.Context(), o.env(credential)), types.VendorRefused, "no key_id")
}

func TestARemovalThatStoppedHalfwayCanBeRepeated(t *testing.T) {
	for _, refuses := range []bool{false, true} {
		o := newOrg(t)
		o.RefusesSecondDeactivation = refuses
		register(t, o.Okta, "old")
		env, id := o.env(register(t, o.Okta, "new")), o.Held()[0].ID

		for _, fault := range []http.HandlerFunc{standin.DropConnection, http.NotFound, standin.Answer(200, "{}")} {
			o.Intercept(isDeletion, fault)
			err := rotator.Revoke(t.Context(), env, id)
			require.Error(t, err)
			require.False(t, trace.IsNotFound(err))
			require.True(t, o.Held()[0].Inactive)
		}
		o.Intercept(nil, nil)
		require.NoError(t, rotator.Revoke(t.Context(), env, id))
		require.Len(t, o.Held(), 1)
		require.True(t, trace.IsNotFound(rotator.Revoke(t.Context(), env, id)))
	}
}

func TestTheLastActiveKeyStays(t *testing.T) {
	o := newOrg(t)
	env := o.env(register(t, o.Okta, "first"))
	testkit.RequireFailure(t, rotator.Revoke(t.Context(), env, o.Held()[0].ID), types.VendorRefused, "last active key")
	require.False(t, o.Held()[0].Inactive)
}
