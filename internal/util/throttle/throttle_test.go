package throttle

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAFloodOfKeysIsBoundedAndFreesNoTarget(t *testing.T) {
	l, now := &Limiter{Burst: 2, Interval: time.Minute}, time.Now()
	require.True(t, l.Take("target", now))
	require.True(t, l.Take("target", now))
	for i := range maxKeys + 100 {
		require.True(t, l.Take(strconv.Itoa(i), now))
	}
	require.Len(t, l.paidUp, maxKeys)
	require.False(t, l.Take("target", now))

	require.True(t, l.Take("target", now.Add(time.Minute)))
	require.False(t, l.Take("target", now.Add(time.Minute)))
}
