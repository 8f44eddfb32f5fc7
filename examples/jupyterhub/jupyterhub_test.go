//go:build linux

package jupyterhub_test

import (
	"context"
	"net/http"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/examples/jupyterhub"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/plugins/plugintest"
)

// TestARealHub starts one hub, as that takes seconds. Each part has a user of its own.
func TestARealHub(t *testing.T) {
	h := startHub(t)
	t.Run("Conforms", h.conforms)
	t.Run("InventoryHasTheUsersOfEveryPage", h.inventoryHasTheUsersOfEveryPage)
	t.Run("LostRepliesLeaveOneTokenOfOurs", h.lostRepliesLeaveOneTokenOfOurs)
	t.Run("PastedTokenAmongOthersIsLeftToAPerson", h.pastedTokenAmongOthersIsLeftToAPerson)
	t.Run("RepeatedRevocationSparesTheTokenThatGotItsID", h.repeatedRevocationSparesTheTokenThatGotItsID)
	t.Run("TokenThatCannotMintIsToldSo", h.tokenThatCannotMintIsToldSo)
}

func settings(url string) map[string]string {
	return map[string]string{"api_endpoint": url + "/hub/api"}
}

func (k token) credential() types.Credential {
	return types.Credential{APIToken: types.NewSecret(k.Secret)}
}

func (h *hub) conforms(t *testing.T) {
	plugintest.Run(t, plugintest.Config{
		Type:       jupyterhub.Type(),
		Vendor:     newRelay(t, h),
		Settings:   settings,
		Credential: h.addReader(t, "conformance").credential(),
		Strict:     true,
	})
}

func (h *hub) env(with token) *plugins.Env {
	return &plugins.Env{
		Settings: settings(h.url), HTTP: http.DefaultClient, Clock: clockwork.NewRealClock(),
		Credential: func(context.Context) (types.Credential, error) { return with.credential(), nil },
	}
}

func (h *hub) repeatedRevocationSparesTheTokenThatGotItsID(t *testing.T) {
	rotator := jupyterhub.Type().Rotators[0]
	env := h.env(h.addReader(t, "repeater"))
	made, err := rotator.Make(t.Context(), env, plugins.Order{Name: "orphan", Expires: time.Now().Add(time.Hour)})
	require.NoError(t, err)
	require.NoError(t, rotator.Revoke(t.Context(), env, made.ID))

	theirs := h.addToken(t, "repeater", "laptop")
	require.Contains(t, made.ID, theirs.ID+"@", "the hub no longer reuses IDs, so this shows nothing")
	require.True(t, trace.IsNotFound(rotator.Revoke(t.Context(), env, made.ID)))
	require.Equal(t, http.StatusOK, h.status(t, theirs.Secret))
}

func (h *hub) tokenThatCannotMintIsToldSo(t *testing.T) {
	h.addReader(t, "onlooker")
	env := h.env(h.addToken(t, "onlooker", "read-only", "list:users", "read:tokens!user=onlooker"))
	require.NoError(t, jupyterhub.Type().Check(t.Context(), env))

	var failure *types.VendorError
	require.ErrorAs(t, jupyterhub.Type().Rotators[0].Check(t.Context(), env), &failure)
	require.Equal(t, types.VendorForbidden, failure.Reason)
	require.Contains(t, failure.Message, "the scope tokens")
}
