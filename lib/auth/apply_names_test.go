package auth_test

import (
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

func TestApplyCreatesAssistWhicheverCredentialAsksForItsName(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	req := w.Request(types.AssistName, w.OpenAI, "first", "second")
	req.Credentials[1].Metadata.Name = types.AssistName
	require.Equal(t, []string{"openai-default", "openai-default-2"}, applyTwice(t, w, req).Added)
}

func TestApplyNamesARefusedCredentialByItsPlaceInTheRequest(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("okta", w.Okta.Vendor, "stored"))
	req := w.Request("okta", w.Okta.Vendor, "stored", "new")
	req.Credentials[1].Metadata.Name = types.AssistName
	_, err := w.Proxy.ApplyPlugin(t.Context(), req)
	require.ErrorContains(t, err, "credentials[1].metadata.name is reserved")
}

func TestRacingAppliesOfOneFileAllSucceedAndStoreItOnce(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	for _, secret := range []string{"creates", "rotates"} {
		req := w.Request("okta", w.Okta.Vendor, secret)
		req.Credentials[0].Metadata.Name = secret
		var group errgroup.Group
		for i := range 16 {
			mine := req
			mine.Options.NoCheck = i%2 == 0
			group.Go(func() error {
				_, err := w.Proxy.ApplyPlugin(t.Context(), mine)
				return err
			})
		}
		require.NoError(t, group.Wait())
	}
	require.Equal(t, []string{"rotates", "creates"}, w.Credentials("okta"))
}
