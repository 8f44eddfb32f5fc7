package openai_test

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

func TestA401ForAMissingScopeIsNotARejection(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	req := w.Request(types.AssistName, w.OpenAI, "restricted")
	w.OpenAI.Forbid("restricted")
	_, err := w.Proxy.CreatePlugin(t.Context(), req)
	failure, ok := errors.AsType[*types.VendorError](err)
	require.True(t, ok)
	require.Equal(t, types.VendorForbidden, failure.Reason)
}

func TestARevokedKeyIsNoticedWithoutAQuestion(t *testing.T) {
	w := testkit.New(t)
	w.Run(w.Request(types.AssistName, w.OpenAI, "old", "new"))
	w.OpenAI.Revoke("new")
	w.WaitForStatus(time.Minute, types.AssistName, types.StatusDegraded, types.AssistName)
}

func TestTheCheckNoticesAModelThatDoesNotExist(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	req := w.Request(types.AssistName, w.OpenAI, "key")
	req.Plugin.Spec.Settings["model"] = "gpt-4.1-mnii"
	_, err := w.Proxy.CreatePlugin(t.Context(), req)
	require.ErrorContains(t, err, "has no model gpt-4.1-mnii")
	req.Plugin.Spec.Settings["model"] = standin.UnlistedModel
	w.Create(req)
}
