package rotation

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/window"
)

func TestPluginsThatWereCreatedTogetherAreDueApartAndInTime(t *testing.T) {
	created := time.Date(2031, 5, 17, 9, 0, 0, 0, time.UTC)
	for _, hours := range []string{"", "Mon-Thu 09:00-15:00 Europe/Berlin", "Sun 22:00-02:00"} {
		w, err := window.Parse(hours)
		require.NoError(t, err)
		s := &Snapshot{policy: types.RotationPolicy{Every: 30 * day}, window: w}
		perMinute := map[time.Time]int{}
		for i := range 1000 {
			due := s.dueTime(types.CredentialInfo{Created: created}, spread(fmt.Sprint(i), 1))
			require.WithinRange(t, due, created.Add(21*day), created.Add(30*day-7*time.Hour), hours)
			require.Equal(t, due, w.Next(due), "it is within %s", hours)
			perMinute[due.Truncate(time.Minute)]++
			require.Less(t, perMinute[due.Truncate(time.Minute)], 25, hours)
		}
	}
}

func TestAClockThatHasJumpedStartsNoRotation(t *testing.T) {
	now := time.Date(2031, 5, 17, 9, 0, 0, 0, time.UTC)
	s := &Snapshot{state: state{Schedule: schedule{Due: now.Add(-day)}}}
	at, _ := s.scheduledAt(Work{}, now)
	require.False(t, at.After(now))

	jumped := Work{ClockAhead: 20 * day}
	at, _ = s.scheduledAt(jumped, now)
	require.Equal(t, now.Add(19*day), at)
	at, _ = s.nextNews(jumped, now)
	require.Equal(t, now.Add(jumpRecheck), at, "the jump may be believed by then")
}
