package auth

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/plugins/manager"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// Server is one auth server. Any number may share a store: all serve the API,
// and the one that is elected runs the plugins.
type Server struct {
	cfg      Config
	store    *local.Store
	registry *pluginhost.Registry
	issuer   *issuer
	signIns  *signIns
	denials  *denials
	metrics  *metrics

	leading atomic.Bool
	// stopping ends when Run is told to, and with it the open streams.
	stopping context.Context
	stop     context.CancelFunc
}

// New opens the store, and sets it up if the prefix is empty. It fails if the
// root key does not open what is there.
func New(ctx context.Context, cfg Config) (*Server, error) {
	if err := cfg.CheckAndSetDefaults(); err != nil {
		return nil, trace.Wrap(err)
	}
	registry, err := pluginhost.NewRegistry(pluginhost.Config{
		Types: cfg.Types, OAuthApps: cfg.OAuthApps, Network: cfg.Network, Clock: cfg.Clock, Log: cfg.Log,
	})
	if err != nil {
		return nil, trace.Wrap(err)
	}
	store, err := local.Open(ctx, cfg.store())
	if err != nil {
		return nil, trace.Wrap(err)
	}
	ca, err := store.CA(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	s := &Server{
		cfg: cfg, store: store, registry: registry, signIns: newSignIns(), denials: newDenials(),
		issuer: &issuer{ca: ca, store: store, clock: cfg.Clock},
	}
	s.stopping, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.metrics = newMetrics(s)
	if cfg.Metrics != nil {
		if err := cfg.Metrics.Register(s.metrics); err != nil {
			return nil, trace.Wrap(err)
		}
	}
	return s, nil
}

// Run does the background work: it stands for election to run the plugins,
// seals the audit log and prunes the store. It outlasts faults of etcd, and
// returns when ctx has ended and the plugins have stopped. Call it once.
func (s *Server) Run(ctx context.Context) {
	defer s.registry.Close()
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(func() { s.store.KeepSealing(ctx) })
	tasks.Go(func() { s.keepHouse(ctx) })
	if !s.cfg.DisableManager {
		tasks.Go(func() { s.store.Lead(ctx, s.manage) })
	}
	<-ctx.Done()
	s.stop()
}

func (s *Server) manage(term context.Context, fenced *local.Store) {
	s.cfg.Log.Info("This server now runs the plugins.")
	s.leading.Store(true)
	manager.Run(term, manager.Config{
		Store: fenced, Registry: s.registry, Clock: s.cfg.Clock, Log: s.cfg.Log, OnInventoryChange: s.cfg.OnInventoryChange,
	})
	s.leading.Store(false)
	s.cfg.Log.Info("This server has stopped the plugins.")
}

// Ready returns the reason why the server cannot take writes now, or nil.
func (s *Server) Ready(ctx context.Context) error {
	if s.stopping.Err() != nil {
		return trace.ConnectionProblem(nil, "the server is shutting down")
	}
	if err := s.store.Ping(ctx); err != nil {
		return trace.Wrap(err)
	}
	// An etcd user may lack the right to ask for the status, and still do all else.
	if status, err := s.store.Status(ctx); err == nil && status.Full {
		return trace.Wrap(local.ErrFull)
	}
	return nil
}
