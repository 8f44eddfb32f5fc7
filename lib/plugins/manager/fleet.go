package manager

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/jonboulle/clockwork"
	"github.com/sirupsen/logrus"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// loadsAtOnce bounds the supervisors that read the store after a listing.
const loadsAtOnce = 32

// self is the manager in its audit events.
var self = services.Actor{User: events.ManagerUser}

// fleet is the supervisors of one term, and what they share.
type fleet struct {
	// term ends when they are to stop.
	term context.Context
	// server ends when the process is to stop, and the term with it.
	server            context.Context
	store             services.Term
	registry          *pluginhost.Registry
	clock             clockwork.Clock
	log               logrus.FieldLogger
	onInventoryChange func(types.InventoryChange)
	pacer             *pacer
	rotationPacer     *pacer
	vendors           *vendorTurns
	jumps             *jumps

	// running counts supervisors, and the token refreshes and rotation tasks that may outlive theirs.
	running sync.WaitGroup
	// loading holds a token for each supervisor that is reading the store after a listing.
	loading chan struct{}
	// largeSync holds a token while a sync that has grown large is under way.
	largeSync chan struct{}

	mu          sync.Mutex
	supervisors map[string]*supervisor
}

func newFleet(server, term context.Context, m *Manager, store services.Term) *fleet {
	return &fleet{
		term:              term,
		server:            server,
		store:             store,
		registry:          m.registry,
		clock:             m.cfg.Clock,
		log:               m.cfg.Log,
		onInventoryChange: m.cfg.OnInventoryChange,
		pacer:             newPacer(startsPerHost, startsPerFleet),
		rotationPacer:     newPacer(rotationsPerHost, rotationsPerFleet),
		vendors:           &vendorTurns{taken: map[string]chan struct{}{}},
		jumps:             m.jumps,
		loading:           make(chan struct{}, loadsAtOnce),
		largeSync:         make(chan struct{}, 1),
		supervisors:       map[string]*supervisor{},
	}
}

func (f *fleet) isServerStopping() bool { return f.server.Err() != nil }

// run returns when the term has ended and the plugins have stopped.
func (f *fleet) run() {
	atStartUp := true
	listed := func(names []string) {
		f.wakeListed(names, atStartUp)
		atStartUp = false
	}
	changed := func(name string) { f.wake(name, mail{changed: true}) }
	f.store.Plugins.WatchPlugins(f.term, listed, changed)

	// In its next pass, each supervisor finds that the term has ended.
	for _, name := range f.supervised() {
		changed(name)
	}
	f.running.Wait()
}

// wakeListed has every supervisor read the store, a few at a time. That includes
// those that are missing from the list, which must find out that they were deleted.
func (f *fleet) wakeListed(names []string, atStartUp bool) {
	names = append(names, f.supervised()...)
	slices.Sort(names)
	release := func() { <-f.loading }
	for _, name := range slices.Compact(names) {
		f.loading <- struct{}{}
		f.wake(name, mail{changed: true, atStartUp: atStartUp, onLoaded: []func(){release}})
	}
}

func (f *fleet) supervised() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Collect(maps.Keys(f.supervisors))
}

// wake posts news to a plugin's supervisor, which it creates if need be.
func (f *fleet) wake(name string, news mail) {
	f.mu.Lock()
	defer f.mu.Unlock()
	s := f.supervisors[name]
	if s == nil {
		s = newSupervisor(f, name)
		f.supervisors[name] = s
		f.running.Add(1)
	}
	s.mailbox.post(news)
}

// dismiss forgets a supervisor that has stopped its plugin, unless it has been woken since.
func (f *fleet) dismiss(s *supervisor) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if s.mailbox.closeIfEmpty() {
		delete(f.supervisors, s.name)
		f.running.Done()
	}
}

// event returns an audit event about plugin.
func (f *fleet) event(plugin *services.StoredPlugin, event types.Event) types.Event {
	event.Plugin = plugin.Metadata.Name
	event.PluginType = plugin.Spec.Type
	if event.Name == "" {
		event.Name = plugin.Metadata.Name
	}
	return self.Stamp(event, f.clock.Now())
}
