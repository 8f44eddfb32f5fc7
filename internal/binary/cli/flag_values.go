package cli

import (
	"time"

	"github.com/dustin/go-humanize"
	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// byteSize is a flag like 256MiB.
type byteSize int64

func (b *byteSize) UnmarshalText(text []byte) error {
	size, err := humanize.ParseBytes(string(text))
	if err != nil || size == 0 || size > 1<<50 {
		return trace.BadParameter("must be a size like 256MiB or 2GiB")
	}
	*b = byteSize(size)
	return nil
}

// duration is a flag like 36h that also takes days, like 30d.
type duration time.Duration

func (d *duration) UnmarshalText(raw []byte) error {
	parsed, err := text.ParseDuration(string(raw))
	if err != nil || parsed <= 0 {
		return trace.BadParameter("must be a positive duration like 90s, 24h or 30d")
	}
	*d = duration(parsed)
	return nil
}

func (d duration) String() string { return text.Duration(time.Duration(d)) }

// parseMoment reads a date, a time, or a duration that counts from now: back with a
// direction of -1, and ahead with +1. It is zero for no value.
func parseMoment(flag, value string, direction time.Duration) (time.Time, error) {
	if value == "" {
		return time.Time{}, nil
	}
	if d, err := text.ParseDuration(value); err == nil && d > 0 {
		return time.Now().Add(direction * d).UTC(), nil
	}
	moment, err := types.ParseExpiry(value)
	if err != nil {
		return moment, wrongUsage("%s must be like 2031-05-17, 2031-05-17T09:00:00Z, 90m or 7d", flag)
	}
	return moment, nil
}
