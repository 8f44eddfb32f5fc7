package manager

import (
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/services"
)

func TestAnOutageIsLookedAtOnceMoreBeforeItPagesAnyone(t *testing.T) {
	clock := clockwork.NewFakeClock()
	began, j := clock.Now(), job{sequence: 1}
	s := newSupervisor(&fleet{clock: clock}, "okta")
	s.view = &view{plugin: &services.StoredPlugin{Progress: services.Progress{TroubleSince: began}}}
	fail := func(retryAfter time.Duration) {
		s.setback = setback{job: j, failures: 10}
		s.setback.backOff(j, &types.VendorError{Reason: types.VendorUnreachable, RetryAfter: retryAfter}, clock.Now())
	}

	clock.Advance(4 * time.Minute)
	fail(0)
	require.Equal(t, began.Add(outageGrace), s.startTime(j), "the back-off is cut short")
	clock.Advance(time.Minute)
	require.False(t, s.troubleHasLasted(began, types.StatusUnreachable))
	fail(0)
	require.True(t, s.troubleHasLasted(began, types.StatusUnreachable))

	clock.Advance(-time.Minute)
	fail(time.Hour)
	require.Equal(t, clock.Now().Add(time.Hour), s.startTime(j), "a wait that the vendor asks for is not")
	clock.Advance(time.Minute)
	require.True(t, s.troubleHasLasted(began, types.StatusUnreachable))
}
