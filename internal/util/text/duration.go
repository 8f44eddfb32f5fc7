package text

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

var errNoDuration = errors.New("must be a duration like 30d, 12h or 90s")

// Duration writes d as one would type it: 24h, not 24h0m0s.
func Duration(d time.Duration) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}

// Days is [Duration], but writes two or more whole days as such: 30d, not 720h.
func Days(d time.Duration) string {
	if d > day && d%day == 0 {
		return strconv.FormatInt(int64(d/day), 10) + "d"
	}
	return Duration(d)
}

// ParseDuration reads a Go duration that may start with days of 24 hours, as in
// 30d or 1d12h. Its error completes a sentence that starts with a field's name.
func ParseDuration(s string) (time.Duration, error) {
	if strings.Contains(s, "M") { // Whoever writes 3M may mean months.
		return 0, errNoDuration
	}
	s = strings.ToLower(strings.Join(strings.Fields(s), ""))
	count, rest, hasDays := strings.Cut(s, "d")
	if !hasDays {
		count, rest = "0", s
	} else if rest == "" {
		rest = "0"
	}
	days, err := strconv.ParseUint(count, 10, 16)
	if err != nil {
		return 0, errNoDuration
	}
	remainder, err := time.ParseDuration(rest)
	whole := time.Duration(days) * day
	if err != nil || remainder < 0 || remainder > math.MaxInt64-whole {
		return 0, errNoDuration
	}
	return whole + remainder, nil
}
