package auth

import (
	"context"
	"sync"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins/manager"
	"github.com/plugsafe/plugsafe/lib/services"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

var errShuttingDown = &trace.ConnectionProblemError{Message: "the server is shutting down"}

// Server is one auth server. Any number may share a store: all serve the API,
// and the one that is elected runs the plugins.
type Server struct {
	cfg Config

	plugins     pluginStorage
	pluginState services.PluginStateReader
	credentials credentialStorage
	comparer    store.Comparer
	auditLog    events.Log
	recorder    events.Recorder

	users       *accounts.Users
	identities  *accounts.Identities
	authorities *accounts.Authorities
	oauthFlows  *accounts.OAuthFlows
	// store is for what concerns it as a whole: its keys, backups, room and receipts.
	store *store.Store
	// upkeep is the background work of storage.
	upkeep func(context.Context)

	registry   *pluginhost.Registry
	manager    *manager.Manager
	issuer     *issuer
	signIns    *signIns
	repeats    *repeats
	allowances *allowances
	metrics    *metrics

	// stopping ends when Run is told to, and with it the open streams.
	stopping context.Context
	stop     context.CancelFunc
}

type pluginStorage interface {
	services.PluginReader
	services.PluginWriter
}

type credentialStorage interface {
	services.CredentialLister
	services.CredentialReader
	services.CredentialWriter
}

// New opens the store, and sets it up if the prefix is empty. It fails if the
// root key does not open what is there.
func New(ctx context.Context, cfg Config) (*Server, error) {
	if err := cfg.CheckAndSetDefaults(); err != nil {
		return nil, trace.Wrap(err)
	}
	registry, err := pluginhost.NewRegistry(cfg.registry())
	if err != nil {
		return nil, trace.Wrap(err)
	}
	opened, err := store.Open(ctx, cfg.backend())
	if err != nil {
		return nil, trace.Wrap(err)
	}
	opened.Limits = cfg.limits()
	identities := accounts.NewIdentities(opened.Backend)
	authorities := accounts.NewAuthorities(opened.Backend)
	issuer := &issuer{authorities: authorities, identities: identities, clock: cfg.Clock}
	if _, err := issuer.freshTrust(ctx); err != nil {
		return nil, trace.Wrap(err)
	}
	signIns, err := newSignIns(ctx, cfg, opened)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	storage, comparer := local.ForServer(opened, cfg.Types)
	pluginManager, err := manager.New(cfg.manager(storage))
	if err != nil {
		return nil, trace.Wrap(err)
	}

	plugins := local.NewPluginsService(storage)
	s := &Server{
		cfg:         cfg,
		plugins:     plugins,
		pluginState: plugins,
		credentials: local.NewPluginStaticCredentialsService(storage),
		comparer:    comparer,
		auditLog:    opened.Audit,
		recorder:    opened.Audit,
		users:       accounts.NewUsers(opened.Backend),
		identities:  identities,
		authorities: authorities,
		oauthFlows:  accounts.NewOAuthFlows(opened.Backend),
		store:       opened,
		upkeep:      storage.Run,
		registry:    registry,
		manager:     pluginManager,
		issuer:      issuer,
		signIns:     signIns,
		repeats:     newRepeats(),
		allowances:  newAllowances(),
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
	tasks.Go(func() { s.upkeep(ctx) })
	tasks.Go(func() { s.keepWarning(ctx) })
	tasks.Go(func() { s.keepSumming(ctx) })
	tasks.Go(func() { s.endRuledOutSessions(ctx) })
	if s.signIns.provider != nil {
		tasks.Go(func() { s.watchProvider(ctx) })
	}
	if !s.cfg.DisableManager {
		tasks.Go(func() { s.manager.Run(ctx) })
	}
	<-ctx.Done()
	s.stop()
}

// Ready returns the reason why the server cannot take writes now, or nil.
func (s *Server) Ready(ctx context.Context) error {
	if s.stopping.Err() != nil {
		return errShuttingDown
	}
	if err := s.store.Ping(ctx); err != nil {
		return trace.Wrap(err)
	}
	// Another server may have changed the keyset while this one cannot use its root key.
	if err := s.store.Backend.LoadKeys(ctx); err != nil {
		return trace.Wrap(err)
	}
	// An etcd user may lack the right to ask for the status, and still do all else.
	if status, err := s.store.Status(ctx); err == nil && status.Full {
		return trace.Wrap(backend.ErrFull)
	}
	return nil
}
