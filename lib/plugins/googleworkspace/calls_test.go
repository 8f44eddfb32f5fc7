package googleworkspace_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

func upload(t *testing.T, vendor *standin.Google, env *plugins.Env) (plugins.Made, error) {
	order := plugins.Order{Name: "next", Credential: testkit.SharedKey(t, vendor.ID, "next")}
	return rotator.Make(t.Context(), env, order)
}

func TestAnUploadedKeyGetsGooglesIDAndKeepsItsName(t *testing.T) {
	vendor, env := direct(t)
	made, err := upload(t, vendor, env)
	require.NoError(t, err)
	require.Contains(t, vendor.KeyIDs(), made.ID)
	require.Equal(t, made.ID, made.Credential.PrivateKey.KeyID)
	require.WithinDuration(t, time.Now().AddDate(1, 0, 0), made.Expires, time.Hour)

	listed, err := rotator.List(t.Context(), env)
	require.NoError(t, err)
	names := map[string]string{}
	for _, key := range listed {
		names[key.ID] = key.Name
	}
	require.Equal(t, map[string]string{made.ID: "next", standin.GoogleKeyID(pasted): ""}, names)
}

func TestAPastedKeyIsKnownByItsPublicHalfEvenUnderAColleaguesID(t *testing.T) {
	vendor, env := direct(t)
	theirs := vendor.AddOthersKeys(2)
	listed, err := rotator.List(t.Context(), env)
	require.NoError(t, err)
	require.Len(t, listed, 3)
	for _, id := range []string{standin.GoogleKeyID(pasted), "", theirs[0]} {
		credential := vendor.Credential(pasted)
		credential.PrivateKey.KeyID = id
		for _, key := range listed {
			require.Equal(t, key.ID == standin.GoogleKeyID(pasted), key.MayBe(credential))
		}
	}
}

func TestAKeyWhoseCertificateIsUnreadableIsKnownByItsID(t *testing.T) {
	vendor, env := direct(t)
	odd := `{"name": "x/keys/` + standin.GoogleKeyID(pasted) + `", "publicKeyData": "b2Rk"}`
	vendor.Intercept(pathHas("/keys/"), standin.Answer(http.StatusOK, odd))
	listed, err := rotator.List(t.Context(), env)
	require.NoError(t, err)
	require.True(t, listed[0].MayBe(vendor.Credential(pasted)))
	require.False(t, listed[0].MayBe(testkit.SharedKey(t, vendor.ID, "next")))
}

func TestAKeyIDCannotLeadToAnotherPath(t *testing.T) {
	vendor, env := direct(t)
	vendor.Intercept(pathHas("/keys"), standin.Answer(http.StatusOK, `{"name": "x/keys/.."}`))
	_, err := upload(t, vendor, env)
	testkit.RequireFailure(t, err, types.VendorUnexpected)
}

func TestWhatIsInTheWayOfAnUploadIsNamed(t *testing.T) {
	vendor, env := direct(t)
	vendor.Update(func() { vendor.Policy = "iam.disableServiceAccountKeyUpload" })
	_, err := upload(t, vendor, env)
	failure := testkit.RequireFailure(t, err, types.VendorForbidden, "policy iam.disableServiceAccountKeyUpload")
	require.Equal(t, http.StatusBadRequest, failure.Status)

	vendor.Update(func() { vendor.Policy = "" })
	vendor.AddOthersKeys(9)
	testkit.RequireFailure(t, rotator.Check(t.Context(), env), types.VendorRefused, "10 keys")
	_, err = upload(t, vendor, env)
	testkit.RequireFailure(t, err, types.VendorRefused, "10 keys")

	vendor.Update(func() { vendor.Permissions = []string{"create", "get", "list"} })
	testkit.RequireFailure(t, rotator.Check(t.Context(), env), types.VendorForbidden,
		"iam.serviceAccountKeys.delete", "roles/iam.serviceAccountKeyAdmin")

	disabled := `{"error": {"details": [{"reason": "SERVICE_DISABLED"}]}}`
	vendor.Intercept(pathHas("/v1/projects/"), standin.Answer(http.StatusForbidden, disabled))
	testkit.RequireFailure(t, rotator.Check(t.Context(), env), types.VendorForbidden, "not enabled", "IAM API")
}

func TestAKeyThatMayNotBeDeletedIsNotTakenForGone(t *testing.T) {
	vendor, env := direct(t)
	theirs := vendor.AddOthersKeys(1)[0]
	require.True(t, trace.IsNotFound(rotator.Revoke(t.Context(), env, "gone")))
	for _, permissions := range [][]string{{"list"}, nil} {
		vendor.Update(func() { vendor.Permissions = permissions })
		testkit.RequireFailure(t, rotator.Revoke(t.Context(), env, theirs), types.VendorForbidden)
	}
}

func TestTheExpiryIsReadWhereTheAccountMayAsk(t *testing.T) {
	vendor, env := direct(t)
	vendor.AddOthersKeys(1)
	expiry := func() time.Time {
		expires, err := typ.Expiry(t.Context(), env)
		require.NoError(t, err)
		return expires
	}
	require.Zero(t, expiry(), "the year 9999 means never")
	soon := time.Now().Add(20 * day).UTC().Truncate(time.Second)
	vendor.Update(func() { vendor.Expires = soon })
	require.Equal(t, soon, expiry())
	vendor.Update(func() { vendor.Permissions = nil })
	require.Zero(t, expiry())

	vendor.SetDown(true)
	_, err := typ.Expiry(t.Context(), env)
	testkit.RequireFailure(t, err, types.VendorUnreachable)
}
