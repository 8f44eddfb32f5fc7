// Package storetest is the fixture of the store's own tests: a store on a real
// etcd and a fake clock, with no auth server and no manager above it.
package storetest

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"
	"github.com/tink-crypto/tink-go/v2/aead/subtle"
	"github.com/tink-crypto/tink-go/v2/tink"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// Destination is that of every plugin that the fixture creates.
const Destination = "sample?host=a"

// Tester is the actor in the fixture's writes.
var Tester = services.Actor{User: "tester"}

// Type is the one plugin type that the fixture stores.
func Type() plugins.Type {
	return plugins.Type{PluginType: types.PluginType{
		Name:        "sample",
		Settings:    []types.Setting{{Name: "host", Default: "a", Destination: true}},
		Credentials: []types.CredentialKind{types.CredentialAPIToken},
	}}
}

// Fixture is one server's view of a store.
type Fixture struct {
	*store.Store
	Local       *local.Backend
	Plugins     *local.PluginsService
	Credentials *local.PluginStaticCredentialsService
	Comparer    store.Comparer
	Clock       *clockwork.FakeClock

	t testing.TB
}

// RootKey returns the same key for the same fill.
func RootKey(t testing.TB, fill byte) tink.AEAD {
	key, err := subtle.NewAESGCM(bytes.Repeat([]byte{fill}, 32))
	require.NoError(t, err)
	return key
}

// New opens a store on a new etcd.
func New(t testing.TB) *Fixture { return On(t, etcdtest.Client(t)) }

// On opens a store on the given etcd.
func On(t testing.TB, client *clientv3.Client) *Fixture {
	clock := clockwork.NewFakeClockAt(time.Now())
	return open(t, clock, backend.Config{Client: client, Roots: keyring.Roots{Current: RootKey(t, 1)}, Clock: clock})
}

// Peer is another server on the same store, unless change says otherwise.
func (f *Fixture) Peer(change func(*backend.Config)) *Fixture {
	cfg := f.Backend.Config
	if change != nil {
		change(&cfg)
	}
	return open(f.t, f.Clock, cfg)
}

func open(t testing.TB, clock *clockwork.FakeClock, cfg backend.Config) *Fixture {
	opened, err := store.Open(t.Context(), cfg)
	require.NoError(t, err)
	storage, comparer := local.ForServer(opened, []plugins.Type{Type()})
	return &Fixture{
		Store:       opened,
		Local:       storage,
		Plugins:     local.NewPluginsService(storage),
		Credentials: local.NewPluginStaticCredentialsService(storage),
		Comparer:    comparer,
		Clock:       clock,
		t:           t,
	}
}

// Lead wins the election, and leads until the test ends.
func (f *Fixture) Lead() services.Term {
	won := make(chan services.Term, 1)
	var leading sync.WaitGroup
	leading.Go(func() {
		f.Local.Lead(f.t.Context(), func(ctx context.Context, term services.Term) {
			won <- term
			<-ctx.Done()
		})
	})
	f.t.Cleanup(leading.Wait)
	return <-won
}

// Token is a credential whose secret follows from its name.
func Token(name string) types.PluginStaticCredentials {
	token := types.PluginStaticCredentials{Metadata: types.Metadata{Name: name}}
	token.Spec.Credentials.APIToken = types.NewSecret("secret of " + name)
	return token
}

// NewPlugin is the change that creates a plugin with a credential called name-1.
func NewPlugin(name string) services.PluginChange {
	return services.PluginChange{
		Plugin:      &types.Plugin{Metadata: types.Metadata{Name: name}, Spec: types.PluginSpec{Type: Type().Name}},
		Credentials: []types.PluginStaticCredentials{Token(name + "-1")},
	}
}

// Create stores [NewPlugin].
func (f *Fixture) Create(name string) *services.StoredPlugin {
	f.t.Helper()
	_, err := f.Plugins.CreatePlugin(f.t.Context(), Tester, NewPlugin(name))
	require.NoError(f.t, err)
	return f.Plugin(name)
}

// Plugin reads a plugin.
func (f *Fixture) Plugin(name string) *services.StoredPlugin {
	f.t.Helper()
	plugin, err := f.Plugins.GetPlugin(f.t.Context(), name)
	require.NoError(f.t, err)
	return plugin
}

// Numbered is the name of a plugin that [Fixture.CreateMany] makes.
func Numbered(i int) string { return fmt.Sprintf("p%05d", i) }

// CreateMany creates n plugins at once.
func (f *Fixture) CreateMany(n int) {
	var group errgroup.Group
	group.SetLimit(32)
	for i := range n {
		group.Go(func() error {
			_, err := f.Plugins.CreatePlugin(f.t.Context(), Tester, NewPlugin(Numbered(i)))
			return err
		})
	}
	require.NoError(f.t, group.Wait())
}

// RequireSecret checks that a credential opens to what [Token] gave it. That
// writes nothing, so it works on a full store and leaves the audit log as it is.
func (f *Fixture) RequireSecret(name string) {
	f.t.Helper()
	infos, _, err := f.Credentials.ListPluginStaticCredentials(f.t.Context(), types.CredentialQuery{Name: name})
	require.NoError(f.t, err)
	label := infos[0].Metadata.Labels[types.PluginLabel]
	secrets := []types.Credential{Token(name).Spec.Credentials}
	compared, err := f.Comparer.CompareCredentials(f.t.Context(), label, Destination, secrets)
	require.NoError(f.t, err)
	require.Contains(f.t, compared, store.Comparison{Metadata: infos[0].Metadata, Same: []bool{true}})
}
