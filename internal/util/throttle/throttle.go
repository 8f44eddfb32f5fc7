// Package throttle limits how often something may happen for each of any number
// of keys, in bounded memory.
package throttle

import (
	"sync"
	"time"
)

const maxKeys = 10_000

// Limiter gives each key Burst turns, and one more for every Interval.
// Unlike x/time/rate it can give a turn back.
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
	debt := max(paidUp.Sub(now), 0) + l.Interval
	if debt > time.Duration(l.Burst)*l.Interval {
		return false
	}
	if l.paidUp == nil {
		l.paidUp = map[string]time.Time{}
	}
	if !known && len(l.paidUp) >= maxKeys {
		l.evict(now)
	}
	l.paidUp[key] = now.Add(debt)
	return true
}

// Refund gives back a turn that was taken.
func (l *Limiter) Refund(key string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if paidUp, ok := l.paidUp[key]; ok {
		l.paidUp[key] = paidUp.Add(-l.Interval)
	}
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
