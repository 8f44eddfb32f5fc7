package local

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/util/closed"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
)

// Backend is Plugsafe's state under one prefix of an etcd. It is safe for
// concurrent use, and any number of processes may open the same one.
type Backend struct {
	closed.Marker
	store *store.Store
	// etcd is the store's, or the leader's fenced view of it.
	etcd   *backend.Backend
	types  map[string]*types.PluginType
	roster *backend.Mirror[*roster]
	// requireUser is off for the auth server, whose host may leave its callers nameless.
	requireUser bool
}

// Open opens the store, and sets it up if the prefix is empty. It fails if the
// root key does not open what is there.
func Open(ctx context.Context, cfg Config) (*Backend, error) {
	if err := cfg.CheckAndSetDefaults(); err != nil {
		return nil, trace.Wrap(err)
	}
	opened, err := store.Open(ctx, backend.Config{
		Client: cfg.Etcd,
		Prefix: cfg.Prefix,
		Roots:  keyring.Roots{Current: cfg.RootKey, Previous: cfg.PreviousRootKey},
		Clock:  cfg.Clock,
		Log:    cfg.Log,
	})
	if err != nil {
		return nil, trace.Wrap(err)
	}
	opened.Limits = cfg.limits()
	b, _ := ForServer(opened, cfg.Types)
	b.requireUser = true
	return b, nil
}

// ForServer is how package auth shares the store that it has opened. No other
// module can get such a store: call [Open].
func ForServer(opened *store.Store, pluginTypes []plugins.Type) (*Backend, store.Comparer) {
	b := &Backend{
		store:  opened,
		etcd:   opened.Backend,
		types:  make(map[string]*types.PluginType, len(pluginTypes)),
		roster: backend.NewMirror(opened.Backend, layout.PluginsAndStatuses, newRoster),
	}
	for _, t := range pluginTypes {
		b.types[t.Name] = &t.PluginType
	}
	return b, comparer{backend: b}
}

// Run seals and prunes the audit log until ctx ends. Call it once in each process
// that opens the store. Without it, the log grows without bound and slows down,
// and each search for plugins reads them all.
func (b *Backend) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	tasks.Go(func() { b.roster.Keep(ctx) })
	b.store.Maintain(ctx)
	tasks.Wait()
}

// AuditLog returns the store's audit log.
func (b *Backend) AuditLog() events.Log { return readOnlyLog{b.store.Audit} }

type readOnlyLog struct{ events.History }

// Lead implements [services.Election]. It is for the plugin manager to call.
func (b *Backend) Lead(ctx context.Context, lead func(ctx context.Context, term services.Term)) {
	b.etcd.Lead(ctx, func(ctx context.Context, fenced *backend.Backend) {
		leader := *b
		leader.etcd = fenced
		lead(ctx, services.Term{
			Plugins:     NewPluginsService(&leader),
			Credentials: credentialKeeper{NewPluginStaticCredentialsService(&leader)},
			State:       pluginState{store: b.store, etcd: fenced},
			Rotations:   rotationKeeper{backend: &leader},
			Events:      readOnlyLog{b.store.Audit},
		})
	})
}

func (b *Backend) findType(name string) (*types.PluginType, error) {
	typ := b.types[name]
	if typ == nil {
		return nil, types.BadField("spec.type", "is not among the Types that the store was opened with: %s",
			strings.Join(slices.Sorted(maps.Keys(b.types)), ", "))
	}
	return typ, nil
}

// destinationOf comes from the settings in force, never from a credential's record.
func (b *Backend) destinationOf(plugin pluginEntry) (string, error) {
	typ, err := b.findType(plugin.Type)
	if err != nil {
		return "", trace.Wrap(err)
	}
	return typ.Destination(plugin.Settings), nil
}

func (b *Backend) checkActor(by services.Actor) error {
	if b.requireUser && by.User == "" {
		return trace.BadParameter("services.Actor needs User, the name for the audit log")
	}
	return nil
}

// event is a success that concerns plugin, or its credential called name.
func (b *Backend) event(by services.Actor, eventType string, plugin pluginEntry, name, message string) types.Event {
	return by.Stamp(types.Event{
		Type:       eventType,
		Name:       name,
		Plugin:     plugin.name,
		PluginType: plugin.Type,
		Success:    true,
		Message:    message,
	}, b.etcd.Clock.Now())
}
