// Package manager makes the running plugins match the stored ones. It knows no vendor.
//
// Each plugin has a supervisor, which owns the plugin's state and writes its
// status. The manager only wakes supervisors, so a slow plugin never delays
// another. A wake-up says nothing: the supervisor reads the store, so one too
// many does no harm.
package manager

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"
	"golang.org/x/time/rate"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

const (
	// user is the name in the manager's audit events.
	user = "plugin-manager"

	// loadsAtOnce bounds the supervisors that read the store after a listing.
	loadsAtOnce = 32

	// At start-up, this many plugins a second make their first call to one host,
	// and to all hosts together. A second's worth go at once.
	startsPerHost  = 5
	startsPerFleet = 200
)

// Config holds the manager's dependencies, all of them required.
type Config struct {
	// Store is the leader's fenced view.
	Store    *local.Store
	Registry *pluginhost.Registry
	Clock    clockwork.Clock
	Log      logrus.FieldLogger
	// OnInventoryChange is called from the plugin's goroutine.
	OnInventoryChange func(types.InventoryChange)
}

type manager struct {
	Config
	// term ends when the manager is to stop.
	term context.Context
	// running counts supervisors, and token refreshes, which may outlive theirs.
	running sync.WaitGroup

	mu          sync.Mutex
	supervisors map[string]*supervisor
	fleetPace   *rate.Limiter
	hostPace    map[string]*rate.Limiter
}

// Run runs the stored plugins until ctx ends, and returns when they have stopped.
func Run(ctx context.Context, cfg Config) {
	m := &manager{
		Config: cfg, term: ctx, supervisors: map[string]*supervisor{},
		fleetPace: rate.NewLimiter(startsPerFleet, startsPerFleet), hostPace: map[string]*rate.Limiter{},
	}
	startingUp, window := true, make(chan struct{}, loadsAtOnce)
	cfg.Store.WatchPlugins(ctx, func(names []string) {
		// Those that are missing from the list must find out that they were deleted.
		names = append(names, m.supervised()...)
		slices.Sort(names)
		for _, name := range slices.Compact(names) {
			window <- struct{}{}
			m.wake(name, mail{paced: startingUp, loaded: []func(){func() { <-window }}})
		}
		startingUp = false
	}, func(name string) { m.wake(name, mail{}) })

	for _, name := range m.supervised() {
		m.wake(name, mail{})
	}
	m.running.Wait()
}

func (m *manager) supervised() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Keys(m.supervisors))
}

// wake has a plugin's supervisor, which it starts if need be, read the store.
func (m *manager) wake(name string, news mail) {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := m.supervisors[name]
	if s == nil {
		s = &supervisor{manager: m, name: name}
		m.supervisors[name] = s
		m.running.Add(1)
	}
	news.changed = true
	s.post(news)
}

// dismiss forgets the supervisor of a plugin that is gone, unless it has been woken since.
func (m *manager) dismiss(s *supervisor) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if s.close() {
		delete(m.supervisors, s.name)
		m.running.Done()
	}
}

// firstCall returns when a plugin that calls origins may start, so that a
// restart of the server does not trip a vendor's rate limit.
func (m *manager) firstCall(origins []string) time.Time {
	if len(origins) == 0 {
		return time.Time{}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	now := m.Clock.Now()
	delay := m.fleetPace.ReserveN(now, 1).DelayFrom(now)
	for _, origin := range origins {
		if m.hostPace[origin] == nil {
			m.hostPace[origin] = rate.NewLimiter(startsPerHost, startsPerHost)
		}
		delay = max(delay, m.hostPace[origin].ReserveN(now, 1).DelayFrom(now))
	}
	return now.Add(delay)
}

// event returns an audit event about plugin.
func (m *manager) event(plugin *local.Plugin, event types.Event) types.Event {
	event.User, event.Plugin, event.PluginType = user, plugin.Metadata.Name, plugin.Spec.Type
	if event.Name == "" {
		event.Name = plugin.Metadata.Name
	}
	return events.Stamp(event, m.Clock.Now())
}
