package auth_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
)

func TestKeysRotateWithoutAProgressCallback(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	inProcess := w.Server.WithRoles(auth.Caller{Name: "host", Role: types.RoleAdmin})
	keys := func() []types.DataKey {
		status, err := w.Admin.GetKeyStatus(t.Context())
		require.NoError(t, err)
		return status.Keys
	}
	for name, rotate := range map[string]func(context.Context, func(types.KeyProgress)) error{
		"over gRPC":  w.Admin.RotateKeys,
		"in process": inProcess.RotateKeys,
	} {
		t.Run(name, func(t *testing.T) {
			before := keys()
			require.NotPanics(t, func() { require.NoError(t, rotate(t.Context(), nil)) })
			require.Len(t, keys(), 1)
			require.NotEqual(t, before[0].ID, keys()[0].ID)
		})
	}
}
