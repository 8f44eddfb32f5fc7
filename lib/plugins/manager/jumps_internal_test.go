package manager

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAJumpOfTheClockIsBelievedOnlyOnceItHasLasted(t *testing.T) {
	const month = 30 * 24 * time.Hour
	start := time.Date(2031, 5, 17, 9, 0, 0, 0, time.UTC)
	var elapsed, offset time.Duration
	j := &jumps{start: start, read: func() (time.Time, time.Duration) { return start.Add(elapsed + offset), elapsed }}

	elapsed += month
	require.Zero(t, j.ahead(), "time that really passes is no jump")
	offset = month
	require.Equal(t, month, j.ahead())
	elapsed += believedAfter - time.Second
	offset = 0
	require.Zero(t, j.ahead(), "it was corrected in time")

	offset = month
	require.Equal(t, month, j.ahead())
	elapsed += believedAfter - time.Second
	require.Equal(t, month, j.ahead())
	elapsed += time.Second
	require.Zero(t, j.ahead())
	offset = -month
	require.Zero(t, j.ahead(), "a jump back makes nothing early")
}
