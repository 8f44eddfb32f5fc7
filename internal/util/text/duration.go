package text

import (
	"errors"
	"math"
	"regexp"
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

// Rough writes d for a sentence. It stays with days, where weeks or months would hide many.
func Rough(d time.Duration) string {
	switch {
	case d >= 2*day:
		return strconv.FormatInt(int64(d/day), 10) + " days"
	case d >= 2*time.Hour:
		return strconv.FormatInt(int64(d/time.Hour), 10) + " hours"
	case d >= 2*time.Minute:
		return strconv.FormatInt(int64(d/time.Minute), 10) + " minutes"
	}
	return "a minute"
}

// units lacks months, which have no one length.
var units = map[string]time.Duration{
	"ms": time.Millisecond,
	"s":  time.Second, "sec": time.Second, "second": time.Second,
	"m": time.Minute, "min": time.Minute, "minute": time.Minute,
	"h": time.Hour, "hr": time.Hour, "hour": time.Hour,
	"d": day, "day": day,
	"w": 7 * day, "week": 7 * day,
	"y": 365 * day, "year": 365 * day,
}

// amount is a number with its unit, at the start of the text.
var amount = regexp.MustCompile(`^(\d+(?:\.\d*)?|\.\d+)\s*([A-Za-z]+)\s*`)

// ParseDuration is the one reader of durations, for flags, files and forms. It takes
// what Go does, and also the likes of 30d, 1.5d, 1d12h, 2w and "10 minutes", but nothing
// negative. Its error completes a sentence that starts with a field's name.
func ParseDuration(written string) (time.Duration, error) {
	rest := Trim(written)
	if d, err := time.ParseDuration(rest); err == nil && d >= 0 {
		return d, nil
	}
	var total time.Duration
	lastUnit := time.Duration(math.MaxInt64)
	for {
		match := amount.FindStringSubmatch(rest)
		if match == nil {
			return 0, errNoDuration
		}
		count, _ := strconv.ParseFloat(match[1], 64)
		unit := unitCalled(match[2])
		part := count * float64(unit)
		if unit == 0 || unit >= lastUnit || part >= float64(math.MaxInt64-total) {
			return 0, errNoDuration
		}
		total += time.Duration(math.Round(part))
		lastUnit = unit
		if rest = rest[len(match[0]):]; rest == "" {
			return total, nil
		}
	}
}

// unitCalled is 0 for a word that is no unit.
func unitCalled(word string) time.Duration {
	if word == "M" { // Whoever writes 3M may mean months.
		return 0
	}
	word = strings.ToLower(word)
	if singular, isPlural := strings.CutSuffix(word, "s"); isPlural && len(singular) > 1 {
		word = singular
	}
	return units[word]
}
