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

// pacer spreads the plugins' first calls, so that a restart of the server does
// not trip a vendor's rate limit.
type pacer struct {
	mu    sync.Mutex
	fleet *rate.Limiter
	hosts map[string]*rate.Limiter
}

func newPacer() *pacer {
	return &pacer{
		fleet: rate.NewLimiter(startsPerFleet, startsPerFleet),
		hosts: map[string]*rate.Limiter{},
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
			p.hosts[origin] = rate.NewLimiter(startsPerHost, startsPerHost)
		}
		delay = max(delay, p.hosts[origin].ReserveN(now, 1).DelayFrom(now))
	}
	return now.Add(delay)
}
