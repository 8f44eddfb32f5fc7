package local

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
)

func (f *fixture) rotateKeys(ctx context.Context) (last types.KeyProgress, err error) {
	if err := f.BeginKeyRotation(ctx, Trail{}); err != nil {
		return last, err
	}
	err = f.FinishKeyRotation(ctx, func() Trail { return Trail{} }, func(p types.KeyProgress) { last = p })
	return last, err
}

func (f *fixture) keyStatus() types.KeyStatus {
	status, err := f.KeyStatus(f.t.Context())
	require.NoError(f.t, err)
	return status
}

// dyingKV lets a number of calls through, and then none, like a process that is killed.
type dyingKV struct {
	clientv3.KV
	left atomic.Int64
}

func (d *dyingKV) Do(ctx context.Context, op clientv3.Op) (clientv3.OpResponse, error) {
	if d.left.Add(-1) < 0 {
		return clientv3.OpResponse{}, fmt.Errorf("killed")
	}
	return d.KV.Do(ctx, op)
}

func (f *fixture) dyingClient(calls int64) *clientv3.Client {
	client, kv := clientv3.NewCtxClient(f.t.Context()), &dyingKV{KV: f.Client.KV}
	kv.left.Store(calls)
	client.KV = kv
	return client
}

func TestKeyRotationResumesAfterDyingAtEveryStep(t *testing.T) {
	const plugins = 30
	f := newFixture(t)
	f.createMany(plugins)
	for calls := int64(0); ; calls++ {
		old := f.keyStatus().Keys[0].ID
		doomed := f.peer(nil)
		doomed.Client = f.dyingClient(calls)
		_, died := doomed.rotateKeys(t.Context())

		survivor := f.peer(nil)
		for i := range plugins {
			survivor.requireSecret(numbered(i) + "-1")
		}
		require.LessOrEqual(t, len(survivor.keyStatus().Keys), 2)
		_, err := survivor.rotateKeys(t.Context())
		require.NoError(t, err)
		status := survivor.keyStatus()
		require.Len(t, status.Keys, 1)
		require.NotEqual(t, old, status.Keys[0].ID)
		require.EqualValues(t, plugins+2, status.Keys[0].Records)
		if died == nil {
			require.Greater(t, calls, int64(10))
			return
		}
	}
}

func TestKeyRotationIsSafeBesideEditsOnOtherServers(t *testing.T) {
	const plugins = 150
	f := newFixture(t)
	f.createMany(plugins)
	writer, rival := f.peer(nil), f.peer(nil)
	group, ctx := errgroup.WithContext(t.Context())
	for _, server := range []*fixture{f, rival} {
		group.Go(func() (err error) {
			for i := 0; i < 3 && err == nil; i++ {
				_, err = server.rotateKeys(ctx)
			}
			return err
		})
	}
	group.Go(func() (err error) {
		for i := 0; i < plugins && err == nil; i++ {
			err = retryStale(ctx, func() error {
				p, err := writer.GetPlugin(ctx, numbered(i))
				if err != nil {
					return err
				}
				return writer.UpdatePlugin(ctx, p, Change{
					Plugin: p.Plugin, Destination: destination, Add: []types.PluginStaticCredentials{token(numbered(i) + "-2")}, Remove: p.CredentialNames,
				}, Trail{})
			})
		}
		return err
	})
	require.NoError(t, group.Wait())

	require.Len(t, f.raw(credentialsDir), plugins, "no deleted credential came back")
	require.Len(t, f.keyStatus().Keys, 1)
	for i := range plugins {
		writer.requireSecret(numbered(i) + "-2")
	}
}

func TestAKeyIsKeptWhileARecordNeedsIt(t *testing.T) {
	f := newFixture(t)
	key := credentialsOf(f.create("a").Label()) + "a-1"
	intact := f.raw(key)[key]
	f.tamper(key, strings.Replace(intact, "org_url=a", "org_url=b", 1))
	progress, err := f.rotateKeys(t.Context())
	require.NoError(t, err)
	require.Equal(t, []string{key}, progress.Unreadable)
	require.Len(t, f.keyStatus().Keys, 2)

	f.tamper(key, intact)
	_, err = f.rotateKeys(t.Context())
	require.NoError(t, err)
	require.Len(t, f.keyStatus().Keys, 1)
	f.requireSecret("a-1")
}

func TestRootKeyIsReplacedWithoutDowntime(t *testing.T) {
	old := newFixture(t)
	old.create("before")
	upgraded := old.peer(func(c *Config) { c.Roots = keyring.Roots{Current: rootKey(t, 2), Previous: rootKey(t, 1)} })
	require.True(t, upgraded.keyStatus().PreviousRootKey)

	// The server that has only the old key works on, and cannot undo the change.
	old.create("during")
	upgraded.requireSecret("during-1")
	_, err := old.rotateKeys(t.Context())
	require.ErrorContains(t, err, "does not have the newest root key")

	_, err = upgraded.rotateKeys(t.Context())
	require.NoError(t, err)
	require.False(t, upgraded.keyStatus().PreviousRootKey)
	_, err = Open(t.Context(), old.Config)
	require.ErrorIs(t, err, keyring.ErrWrongRootKey)
	old.peer(func(c *Config) { c.Roots.Current = rootKey(t, 2) }).requireSecret("before-1")
}
