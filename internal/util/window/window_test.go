package window_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/util/window"
)

// utc reads a time in 2031, whose 6 January is a Monday. Berlin changes its clocks
// on 30 March and 26 October, and Santiago skips the midnight that starts 7 September.
func utc(t *testing.T, text string) time.Time {
	parsed, err := time.Parse("2006 Jan 2 15:04", "2031 "+text)
	require.NoError(t, err)
	return parsed
}

func parse(t *testing.T, text string) window.Window {
	w, err := window.Parse(text)
	require.NoError(t, err, text)
	return w
}

func TestNextIsNowOrTheNextOpening(t *testing.T) {
	const office = "Mon-Thu 09:00-15:00 Europe/Berlin"
	for _, tc := range []struct{ window, now, want string }{
		{"", "Jan 4 03:00", "Jan 4 03:00"},
		{office, "Jan 6 07:59", "Jan 6 08:00"},
		{office, "Jan 6 13:59", "Jan 6 13:59"},
		{office, "Jan 6 14:00", "Jan 7 08:00"},
		{office, "Jan 9 14:00", "Jan 13 08:00"},
		{office, "Mar 28 12:00", "Mar 31 07:00"},
		{" monday – THURS  9:00 - 15:00 Europe/Berlin", "Jan 9 14:00", "Jan 13 08:00"},
		{"Tue, Fri 09:00-10:00", "Jan 7 10:00", "Jan 10 09:00"},
		{"Sat-Mon 00:00-24:00", "Jan 6 23:59", "Jan 6 23:59"},
		{"Sat-Mon 00:00-24:00", "Jan 7 00:00", "Jan 11 00:00"},
		{"Fri 22:00-02:00", "Jan 11 01:59", "Jan 11 01:59"},
		{"Fri 22:00-02:00", "Jan 11 02:00", "Jan 17 22:00"},
		{"Mon 08:00-09:00 Pacific/Auckland", "Jan 5 12:00", "Jan 5 19:00"},
		{"Sun 02:00-03:00 Europe/Berlin", "Mar 29 12:00", "Apr 6 00:00"},
		{"Sun 10:00-11:00 America/Santiago", "Sep 6 12:00", "Sep 7 13:00"},
	} {
		require.Equal(t, utc(t, tc.want), parse(t, tc.window).Next(utc(t, tc.now)), "%+v", tc)
	}
}

func TestPreviousIsTheLastOpeningThatHasBegun(t *testing.T) {
	for _, tc := range []struct{ window, now, from, until string }{
		{"Mon 09:00-15:00", "Jan 13 08:59", "Jan 6 09:00", "Jan 6 15:00"},
		{"Mon 09:00-15:00", "Jan 13 09:00", "Jan 13 09:00", "Jan 13 15:00"},
		{"22:00-02:00", "Jan 7 01:00", "Jan 6 22:00", "Jan 7 02:00"},
		{"Sun 00:00-24:00 Europe/Berlin", "Oct 28 00:00", "Oct 25 22:00", "Oct 26 23:00"},
	} {
		got, found := parse(t, tc.window).Previous(utc(t, tc.now))
		require.True(t, found)
		require.Equal(t, window.Opening{From: utc(t, tc.from), Until: utc(t, tc.until)}, got, "%+v", tc)
	}
	_, found := window.Window{}.Previous(utc(t, "Jan 6 09:00"))
	require.False(t, found)
}

func TestABadWindowIsRefusedWithThePartThatIsWrong(t *testing.T) {
	for text, want := range map[string]string{
		"Mon-Thu":                       "must be days, hours and a time zone",
		"Mon 9am-3pm":                   "must be days, hours and a time zone",
		"Mo-Do 09:00-15:00":             "unknown day",
		"Mon,,Tue 09:00-15:00":          "unknown day",
		"Mon 09:00-09:00":               "two different times",
		"Mon 09:60-15:00":               "two different times",
		"Mon 24:00-03:00":               "two different times",
		"Mon 09:00-15:00 Berlin":        "unknown time zone",
		"Mon 09:00-15:00 Local":         "unknown time zone",
		"Mon 09:00-15:00 ../../nowhere": "unknown time zone",
	} {
		_, err := window.Parse(text)
		require.ErrorContains(t, err, want, text)
	}
}
