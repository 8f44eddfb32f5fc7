// Package throttle limits how often something may happen for each of any number
// of keys, in bounded memory.
package throttle

import (
	"sync"
	"time"
)

const maxKeys = 10_000

// Limiter gives each key Burst turns, and one more for every Interval.
type Limiter struct {
	Burst    int
	Interval time.Duration

	mu sync.Mutex
	// paidUp is when each key has all its turns again.
	paidUp map[string]time.Time
}

// Take uses a turn, and reports whether there was one.
func (l *Limiter) Take(key string, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	paidUp, known := l.paidUp[key]
	paidUp, hasTurn := Spend(paidUp, now, l.Burst, l.Interval)
	if !hasTurn {
		return false
	}
	if l.paidUp == nil {
		l.paidUp = map[string]time.Time{}
	}
	if !known && len(l.paidUp) >= maxKeys {
		l.evict(now)
	}
	l.paidUp[key] = paidUp
	return true
}

// Spend is the rule of a [Limiter], for whoever keeps the state elsewhere. That is
// paidUp, the time at which a key has all its turns again.
func Spend(paidUp, now time.Time, burst int, interval time.Duration) (_ time.Time, hasTurn bool) {
	debt := max(paidUp.Sub(now), 0) + interval
	return now.Add(debt), debt <= time.Duration(burst)*interval
}

// evict forgets the keys that owe nothing and the one that owes least, so that
// a flood of new keys does not free one that is being attacked.
func (l *Limiter) evict(now time.Time) {
	var least string
	var leastAt time.Time
	for key, paidUp := range l.paidUp {
		if !paidUp.After(now) {
			delete(l.paidUp, key)
		} else if leastAt.IsZero() || paidUp.Before(leastAt) {
			least, leastAt = key, paidUp
		}
	}
	if len(l.paidUp) >= maxKeys {
		delete(l.paidUp, least)
	}
}
