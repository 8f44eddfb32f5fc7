package local

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jonboulle/clockwork"
	"github.com/stretchr/testify/require"
	"github.com/tink-crypto/tink-go/v2/aead/subtle"
	"github.com/tink-crypto/tink-go/v2/tink"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

const destination = "okta?org_url=a"

// fixture is a store on a real etcd and a fake clock.
type fixture struct {
	*Store
	t     testing.TB
	clock *clockwork.FakeClock
}

func rootKey(t testing.TB, fill byte) tink.AEAD {
	key, err := subtle.NewAESGCM(bytes.Repeat([]byte{fill}, 32))
	require.NoError(t, err)
	return key
}

func newFixture(t testing.TB) *fixture { return openOn(t, etcdtest.Client(t)) }

func openOn(t testing.TB, client *clientv3.Client) *fixture {
	clock := clockwork.NewFakeClockAt(time.Now())
	store, err := Open(t.Context(), Config{Client: client, Roots: keyring.Roots{Current: rootKey(t, 1)}, Clock: clock})
	require.NoError(t, err)
	return &fixture{Store: store, t: t, clock: clock}
}

// peer is another server on the same store.
func (f *fixture) peer(change func(*Config)) *fixture {
	cfg := f.Config
	if change != nil {
		change(&cfg)
	}
	store, err := Open(f.t.Context(), cfg)
	require.NoError(f.t, err)
	return &fixture{Store: store, t: f.t, clock: f.clock}
}

func token(name string) types.PluginStaticCredentials {
	return types.PluginStaticCredentials{
		Metadata: types.Metadata{Name: name},
		Spec:     types.PluginStaticCredentialsSpec{Credentials: types.Credential{APIToken: types.NewSecret("secret of " + name)}},
	}
}

// tryCreate stores a plugin with a credential called name-1.
func (f *fixture) tryCreate(name string) error {
	plugin := types.Plugin{Metadata: types.Metadata{Name: name, Labels: map[string]string{types.PluginLabel: uuid.NewString()}}}
	return retryStale(f.t.Context(), func() error {
		return f.CreatePlugin(f.t.Context(), Change{Plugin: plugin, Destination: destination, Add: []types.PluginStaticCredentials{token(name + "-1")}},
			Trail{Events: []types.Event{f.event(name)}})
	})
}

func (f *fixture) create(name string) *Plugin {
	require.NoError(f.t, f.tryCreate(name))
	plugin, err := f.GetPlugin(f.t.Context(), name)
	require.NoError(f.t, err)
	return plugin
}

func numbered(i int) string { return fmt.Sprintf("p%05d", i) }

func (f *fixture) createMany(n int) {
	var group errgroup.Group
	group.SetLimit(32)
	for i := range n {
		group.Go(func() error { return f.tryCreate(numbered(i)) })
	}
	require.NoError(f.t, group.Wait())
}

// requireSecret checks that a credential opens to what it was stored with.
func (f *fixture) requireSecret(name string) {
	f.t.Helper()
	c, err := f.GetPluginStaticCredentials(f.t.Context(), name, Latest)
	require.NoError(f.t, err)
	value, err := f.Decrypt(f.t.Context(), c, destination)
	require.NoError(f.t, err)
	require.Equal(f.t, "secret of "+name, value.APIToken.Reveal())
}

func (f *fixture) event(name string) types.Event {
	return events.Stamp(types.Event{Type: "test.event", Name: name, Plugin: name, Success: true}, f.clock.Now())
}

func (f *fixture) emit(names ...string) {
	for _, name := range names {
		require.NoError(f.t, f.AppendEvents(f.t.Context(), f.event(name)))
	}
}

func (f *fixture) sealAll() { require.NoError(f.t, f.SealEvents(f.t.Context())) }

// search pages through all matches, newest first.
func (f *fixture) search(query types.EventQuery) (found []types.Event) {
	for event, err := range services.All(func(page types.Page) ([]types.Event, string, error) {
		query.Token, query.Size = page.Token, 7
		return f.SearchEvents(f.t.Context(), query)
	}) {
		require.NoError(f.t, err)
		found = append(found, event)
	}
	return found
}

func (f *fixture) problems(head string) []string {
	report, err := f.VerifyEvents(f.t.Context(), head)
	require.NoError(f.t, err)
	return report.Problems
}

// raw returns the records under dir, as anyone with access to etcd sees them.
func (f *fixture) raw(dir string) map[string]string {
	reply, err := f.Client.Get(f.t.Context(), f.Prefix+dir, clientv3.WithPrefix())
	require.NoError(f.t, err)
	raw := map[string]string{}
	for _, kv := range reply.Kvs {
		raw[f.rel(kv, "")] = string(kv.Value)
	}
	return raw
}

// tamper writes behind the store's back, or with an empty value deletes.
func (f *fixture) tamper(key, value string) {
	op := clientv3.OpPut(f.Prefix+key, value)
	if value == "" {
		op = clientv3.OpDelete(f.Prefix + key)
	}
	_, err := f.Client.Do(f.t.Context(), op)
	require.NoError(f.t, err)
}

func (f *fixture) compact() {
	revision, err := f.revision(f.t.Context())
	require.NoError(f.t, err)
	_, err = f.Client.Compact(f.t.Context(), revision, clientv3.WithCompactPhysical())
	require.NoError(f.t, err)
}
