package gitlab_test

import (
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/plugins/gitlab"
)

const (
	day    = 24 * time.Hour
	pasted = "glpat-the-pasted-token"
)

var (
	typ     = gitlab.Type()
	rotator = typ.Rotators[0]
	// lateEvening is when rounding to a date matters most.
	lateEvening = time.Date(2031, 5, 17, 23, 30, 0, 0, time.UTC)
)

// direct is the stand-in alone, for calls that no manager makes.
func direct(t *testing.T) (*standin.GitLab, *plugins.Env) {
	clock := clockwork.NewFakeClockAt(lateEvening)
	vendor := standin.NewGitLab(clock)
	return vendor, testkit.DirectEnv(t, typ, vendor.Vendor, clock, vendor.Accept(pasted))
}

func upTo(n int) (ids []int) {
	for id := range n {
		ids = append(ids, id+1)
	}
	return ids
}

func TestAGroupIsSyncedByPathOrIDWithItsSubgroupsProjects(t *testing.T) {
	w := testkit.New(t)
	w.GitLab.Update(func() { w.GitLab.Members, w.GitLab.Projects = upTo(230), upTo(120) })
	for name, group := range map[string]string{"path": "acme/platform", "id": "42"} {
		req := w.Request(name, w.GitLab.Vendor, pasted)
		req.Plugin.Spec.Settings["group"] = group
		w.Run(req)
		items := w.Inventory(0, name, time.Time{})
		require.Len(t, items, 350)
		require.Equal(t, types.InventoryItem{Kind: "member", ID: "230", Name: "user230", Attributes: map[string]string{
			"display_name": "User 230", "state": "active", "access_level": "30", "role": "developer",
		}}, items["member/230"])
		require.Equal(t, "25", items["member/3"].Attributes["access_level"], "a level without a name")
		require.Equal(t, "acme/platform/tools/project-120", items["project/120"].Name)
	}
}

func TestAMemberWhoLeavesDuringTheWalkHidesNoOther(t *testing.T) {
	w := testkit.New(t)
	w.GitLab.Update(func() { w.GitLab.Members = upTo(150) })
	var once sync.Once
	w.GitLab.Before(func(r *http.Request) {
		if r.URL.Query().Get("page") == "2" {
			once.Do(func() { w.GitLab.Update(func() { w.GitLab.Members = w.GitLab.Members[1:] }) })
		}
	})
	w.Run(w.Request("gitlab", w.GitLab.Vendor, pasted))
	items := w.Inventory(0, "gitlab", time.Time{})
	require.Contains(t, items, "member/101")
	require.NotContains(t, items, "member/1")
}

func TestAGroupCannotLeadToAnotherPath(t *testing.T) {
	for _, group := range []string{"..", "acme/../..", "acme?x=", "acme/", "https://gitlab.com/acme"} {
		_, err := typ.CheckSettings(map[string]string{"group": group})
		require.ErrorContains(t, err, "acme/platform", group)
	}
	vendor, env := direct(t)
	env.Settings["group"] = "77/access_tokens/self/rotate"
	testkit.RequireFailure(t, typ.Check(t.Context(), env), types.VendorUnexpected, "no such group")
	require.Zero(t, vendor.RotateCalls())
}

func TestTheAddressMayEndInTheAPIsPath(t *testing.T) {
	_, env := direct(t)
	env.Settings["api_endpoint"] += "/api/v4"
	require.NoError(t, typ.Check(t.Context(), env))
}

func TestAMissingScopeIsNamed(t *testing.T) {
	vendor, env := direct(t)
	vendor.Update(func() { vendor.Scopes = []string{"self_rotate"} })
	testkit.RequireFailure(t, typ.Check(t.Context(), env), types.VendorForbidden, "read_api")
	vendor.Update(func() { vendor.Scopes = []string{"read_api"} })
	testkit.RequireFailure(t, rotator.Check(t.Context(), env), types.VendorForbidden, "lacks the scope self_rotate")
	vendor.Update(func() { vendor.Scopes = []string{"api"} })
	require.NoError(t, rotator.Check(t.Context(), env))
	require.Zero(t, vendor.RotateCalls())
}

func TestTheExpiryIsTheStartOfGitLabsDate(t *testing.T) {
	for _, want := range []time.Time{{}, time.Date(2031, 6, 1, 0, 0, 0, 0, time.UTC)} {
		vendor, env := direct(t)
		vendor.Update(func() { vendor.Expires = want })
		expires, err := typ.Expiry(t.Context(), env)
		require.NoError(t, err)
		require.Equal(t, want, expires)
	}
}

func TestANewTokenLastsAsLongAsWasOrdered(t *testing.T) {
	for _, lifetime := range []time.Duration{time.Minute, 90 * day, rotator.MaxLifetime} {
		_, env := direct(t)
		ordered := lateEvening.Add(lifetime)
		made, err := rotator.Make(t.Context(), env, plugins.Order{Expires: ordered})
		require.NoError(t, err)
		require.WithinRange(t, made.Expires, ordered, ordered.Add(day))
	}
}

func TestALifeThatIsTooLongCostsNoToken(t *testing.T) {
	vendor, env := direct(t)
	vendor.Update(func() { vendor.MaxDays = 30 })
	_, err := rotator.Make(t.Context(), env, plugins.Order{Expires: lateEvening.Add(90 * day)})
	failure := testkit.RequireFailure(t, err, types.VendorRefused, "Shorten rotation.every")
	require.Equal(t, http.StatusBadRequest, failure.Status)
	require.NoError(t, typ.Check(t.Context(), env))
}

func TestTheTokenOfAGroupOrProjectRotatesOnEitherPath(t *testing.T) {
	for _, owner := range []string{"group", "project"} {
		for _, turnedAway := range []bool{false, true} {
			vendor, env := direct(t)
			vendor.Update(func() { vendor.Owner, vendor.TurnsBotsAway = owner, turnedAway })
			made, err := rotator.Make(t.Context(), env, plugins.Order{Expires: lateEvening.Add(day)})
			require.NoError(t, err)
			require.Equal(t, []string{made.Credential.APIToken.Reveal()}, vendor.Successors())
		}
	}
}

func TestANewTokenIsKeptWhateverItsDateLooksLike(t *testing.T) {
	vendor, env := direct(t)
	vendor.Intercept(standin.Posts, standin.Answer(http.StatusOK, `{"id":5,"token":"next","expires_at":"soon"}`))
	made, err := rotator.Make(t.Context(), env, plugins.Order{Expires: lateEvening.Add(day)})
	require.NoError(t, err)
	require.Equal(t, "next", made.Credential.APIToken.Reveal())
}

func TestOnlyASecondSwapEndsTheSuccessor(t *testing.T) {
	vendor, old := direct(t)
	order := plugins.Order{Expires: lateEvening.Add(day)}
	_, err := rotator.Make(t.Context(), old, order)
	require.NoError(t, err)

	testkit.RequireFailure(t, typ.Check(t.Context(), old), types.VendorRejected)
	testkit.RequireFailure(t, rotator.Check(t.Context(), old), types.VendorRejected)
	_, err = typ.Expiry(t.Context(), old)
	testkit.RequireFailure(t, err, types.VendorRejected)
	require.Equal(t, vendor.Successors(), vendor.ValidSecrets())

	_, err = rotator.Make(t.Context(), old, order)
	testkit.RequireFailure(t, err, types.VendorRejected)
	require.Empty(t, vendor.ValidSecrets())
}
