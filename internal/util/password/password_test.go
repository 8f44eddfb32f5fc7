package password

import (
	"strings"
	"testing"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
)

func TestHashVerifiesOnlyItsPassword(t *testing.T) {
	h := NewHasher()
	hash, err := h.Hash(t.Context(), types.NewSecret("caf\u00e9 au lait please"))
	require.NoError(t, err)
	require.True(t, strings.HasPrefix(hash, "$argon2id$v=19$m=19456,t=2,p=1$"), hash)
	for _, c := range []struct {
		password, hash string
		want           bool
	}{{"cafe\u0301 au lait please", hash, true}, {"cafe au lait please", hash, false}, {"", "", false}} {
		ok, err := h.Verify(t.Context(), types.NewSecret(c.password), c.hash)
		require.NoError(t, err)
		require.Equal(t, c.want, ok)
	}
}

func TestACrowdIsTurnedAwayInsteadOfQueued(t *testing.T) {
	h := NewHasher()
	for range maxWaiting {
		h.waiting <- struct{}{}
	}
	_, err := h.Verify(t.Context(), types.NewSecret("x"), "")
	require.True(t, trace.IsLimitExceeded(err))
}
