package manager

import (
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// At start-up, this many plugins a second make their first call to one host, and
// to all hosts together. A second's worth go at once.
const (
	startsPerHost  = 5
	startsPerFleet = 200
)

// So many scheduled rotations a second start, of those that are due at once.
const (
	rotationsPerHost  = 2
	rotationsPerFleet = 10
)

// pacer spreads calls that many plugins would make at once, as after a restart of the
// server, so that they do not trip a vendor's rate limit.
type pacer struct {
	perHost int

	mu    sync.Mutex
	fleet *rate.Limiter
	hosts map[string]*rate.Limiter
}

func newPacer(perHost, perFleet int) *pacer {
	return &pacer{
		perHost: perHost,
		fleet:   rate.NewLimiter(rate.Limit(perFleet), perFleet),
		hosts:   map[string]*rate.Limiter{},
	}
}

// reserveTurn returns when a plugin that calls origins may start.
func (p *pacer) reserveTurn(origins []string, now time.Time) time.Time {
	if len(origins) == 0 {
		return time.Time{}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	delay := p.fleet.ReserveN(now, 1).DelayFrom(now)
	for _, origin := range origins {
		if p.hosts[origin] == nil {
			p.hosts[origin] = rate.NewLimiter(rate.Limit(p.perHost), p.perHost)
		}
		delay = max(delay, p.hosts[origin].ReserveN(now, 1).DelayFrom(now))
	}
	return now.Add(delay)
}

// turnPatience is in real time. A call that hangs must not hold up another plugin's revocation.
const turnPatience = 3 * time.Second

// vendorTurns have plugins change credentials at a destination one after another. They may
// share an app there, and vendors refuse concurrent writes to one.
type vendorTurns struct {
	mu sync.Mutex
	// taken holds a token for a destination while it is someone's turn.
	taken map[string]chan struct{}
}

func (v *vendorTurns) awaitTurn(destination string) (done func()) {
	v.mu.Lock()
	if v.taken[destination] == nil {
		v.taken[destination] = make(chan struct{}, 1)
	}
	taken := v.taken[destination]
	v.mu.Unlock()
	select {
	case taken <- struct{}{}:
		return func() { <-taken }
	case <-time.After(turnPatience):
		return func() {}
	}
}
