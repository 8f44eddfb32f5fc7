package text_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/util/text"
)

const day = 24 * time.Hour

func TestDurationsReadAsPeopleTypeThem(t *testing.T) {
	for typed, want := range map[string]time.Duration{
		"30d": 30 * day, " 30 D ": 30 * day, "1d12h": 36 * time.Hour, "1d 30m": day + 30*time.Minute,
		"90s": 90 * time.Second, "1.5h": 90 * time.Minute, "0": 0, "65535d": 65535 * day,
		"1.5d": 36 * time.Hour, "2w": 14 * day, "30 days": 30 * day, "1y": 365 * day, "10 Minutes": 10 * time.Minute,
		"1H30m": 90 * time.Minute, "500ms": time.Second / 2, "1d\u200b": day,
	} {
		got, err := text.ParseDuration(typed)
		require.NoError(t, err, typed)
		require.Equal(t, want, got, typed)
	}
}

func TestWhatIsNoDurationIsRefused(t *testing.T) {
	for _, typed := range []string{
		"3M", "", "30", "d", "-1d", "-5m", "1d-5h", "12h1d", "1d1d", "3mo", "1 month", "1e3d", "1d5",
		"999999d", "65535d2500000h",
	} {
		_, err := text.ParseDuration(typed)
		require.EqualError(t, err, "must be a duration like 30d, 12h or 90s", typed)
	}
}

func TestWrittenDurationsReadBack(t *testing.T) {
	for want, d := range map[string]time.Duration{
		"30d": 30 * day, "24h": day, "49h": 49 * time.Hour, "1h30m": 90 * time.Minute,
		"10m": 10 * time.Minute, "1h0m10s": time.Hour + 10*time.Second, "1.5s": 1500 * time.Millisecond,
	} {
		require.Equal(t, want, text.Days(d))
		back, err := text.ParseDuration(want)
		require.NoError(t, err)
		require.Equal(t, d, back)
	}
}

func TestNearestNeedsALikeness(t *testing.T) {
	names := []string{"okta", "okta-prod", "jamf", "jira", "pagerduty"}
	for typed, want := range map[string]string{
		"otka": "okta", "OKTA": "okta", "okta_prod": "okta-prod", "pager": "pagerduty", "jria": "jira",
		"slack": "", "a": "", "": "",
	} {
		require.Equal(t, want, text.Nearest(typed, names), typed)
	}
}
