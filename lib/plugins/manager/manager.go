package manager

import (
	"context"
	"sync/atomic"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/services"
)

// Manager runs the stored plugins whenever it is the elected one.
type Manager struct {
	cfg      Config
	registry *pluginhost.Registry
	jumps    *jumps
	leading  atomic.Bool
}

// New validates the configuration and the types in it. It starts nothing.
func New(cfg Config) (*Manager, error) {
	if err := cfg.CheckAndSetDefaults(); err != nil {
		return nil, trace.Wrap(err)
	}
	registry, err := pluginhost.NewRegistry(pluginhost.Config{
		Types:     cfg.Types,
		OAuthApps: cfg.OAuthApps,
		Network:   cfg.Network,
		Outbound:  cfg.Outbound,
		Clock:     cfg.Clock,
		Log:       cfg.Log,
	})
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return &Manager{cfg: cfg, registry: registry, jumps: newJumps(cfg.Clock)}, nil
}

// Run stands for election, and runs the plugins for each term that it wins. It
// outlasts faults of etcd, and returns when ctx has ended and the plugins have
// stopped. Call it once.
func (m *Manager) Run(ctx context.Context) {
	defer m.registry.Close()
	m.cfg.Backend.Lead(ctx, func(term context.Context, store services.Term) {
		m.cfg.Log.Info("This server now runs the plugins.")
		m.leading.Store(true)
		newFleet(ctx, term, m, store).run()
		m.leading.Store(false)
		m.cfg.Log.Info("This server has stopped the plugins.")
	})
}

// Leading reports whether this manager runs the plugins now.
func (m *Manager) Leading() bool { return m.leading.Load() }
