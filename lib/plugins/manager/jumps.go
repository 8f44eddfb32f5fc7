package manager

import (
	"sync"
	"time"

	"github.com/jonboulle/clockwork"
)

const (
	// smallestJump is far more than a clock is ever slewed by between two looks.
	smallestJump = 10 * time.Minute
	// believedAfter is how long a jump must last. It may be a correction, or a machine waking up.
	believedAfter = time.Hour
)

// jumps notices when the time of day leaps forward, by comparing it with a clock that only counts.
type jumps struct {
	// read returns the time of day, and the time that has really passed since some start.
	read func() (wall time.Time, elapsed time.Duration)

	mu sync.Mutex
	// start is when elapsed was 0, by the time of day that is believed.
	start time.Time
	// noticed is elapsed when the present jump was first seen, if isInDoubt.
	noticed   time.Duration
	isInDoubt bool
}

func newJumps(clock clockwork.Clock) *jumps {
	began := clock.Now()
	read := func() (time.Time, time.Duration) {
		now := clock.Now()
		return now.Round(0), now.Sub(began) // Round drops the monotonic reading, and Sub goes by it.
	}
	return &jumps{read: read, start: began.Round(0)}
}

// ahead is how far the time of day is ahead of what is believed.
func (j *jumps) ahead() time.Duration {
	j.mu.Lock()
	defer j.mu.Unlock()
	wall, elapsed := j.read()
	ahead := wall.Sub(j.start.Add(elapsed))
	if ahead >= smallestJump && !j.isInDoubt {
		j.isInDoubt = true
		j.noticed = elapsed
	}
	if ahead < smallestJump || elapsed-j.noticed >= believedAfter {
		j.isInDoubt = false
		j.start = wall.Add(-elapsed)
		return 0
	}
	return ahead
}
