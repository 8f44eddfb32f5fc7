package cli

import (
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
)

// The transcripts cannot show this, as the binary's server always runs the plugins.
func TestRotationAtTheVendorDoesNotHangWithoutAManager(t *testing.T) {
	w := testkit.New(t, testkit.NoManager)
	w.Create(w.Request("entra", w.EntraID.Vendor, "secret"))
	s := &session{ctx: t.Context(), out: io.Discard, err: io.Discard}

	f, err := s.steer(w.Proxy, types.RotationRequest{Plugin: "entra", Action: types.RotationStart})
	require.NoError(t, err)
	f.requestedAt = f.requestedAt.Add(-uptakeTimeout)
	err = f.awaitMove(time.Hour)

	require.EqualError(t, err, "no server has taken up the request within 30s")
	require.Contains(t, hint.Of(err), "The request is stored")
}

func TestRotationAtTheVendorDoesNotWaitForAPausedPlugin(t *testing.T) {
	var p progress
	p.plugin.Metadata.Name = "entra"
	p.plugin.Status.Code = types.StatusPaused

	_, err := p.runsOnNew()

	require.EqualError(t, err, "entra was paused, so its rotation stands still")
	require.Contains(t, hint.Of(err), "plugsafe resume entra")
}
