package backend_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/keyring"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
)

func rotateKeys(ctx context.Context, f *storetest.Fixture) (last types.KeyProgress, err error) {
	if err := f.Backend.BeginKeyRotation(ctx, backend.Trail{}); err != nil {
		return last, err
	}
	noTrail := func() backend.Trail { return backend.Trail{} }
	err = f.Backend.FinishKeyRotation(ctx, noTrail, func(p types.KeyProgress) { last = p })
	return last, err
}

func keyStatus(t *testing.T, f *storetest.Fixture) types.KeyStatus {
	status, err := f.Backend.KeyStatus(t.Context())
	require.NoError(t, err)
	return status
}

func TestKeyRotationResumesAfterDyingAtEveryStep(t *testing.T) {
	const plugins = 30
	f := storetest.New(t)
	f.CreateMany(plugins)
	for calls := int64(0); ; calls++ {
		old := keyStatus(t, f).Keys[0].ID
		doomed := f.Peer(nil)
		doomed.Backend.Client = f.DyingClient(calls)
		_, died := rotateKeys(t.Context(), doomed)

		survivor := f.Peer(nil)
		for i := range plugins {
			survivor.RequireSecret(storetest.Numbered(i) + "-1")
		}
		require.LessOrEqual(t, len(keyStatus(t, survivor).Keys), 2)
		_, err := rotateKeys(t.Context(), survivor)
		require.NoError(t, err)
		status := keyStatus(t, survivor)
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
	f := storetest.New(t)
	f.CreateMany(plugins)
	writer, rival := f.Peer(nil), f.Peer(nil)
	group, ctx := errgroup.WithContext(t.Context())
	for _, server := range []*storetest.Fixture{f, rival} {
		group.Go(func() (err error) {
			for i := 0; i < 3 && err == nil; i++ {
				_, err = rotateKeys(ctx, server)
			}
			return err
		})
	}
	group.Go(func() error {
		for i := range plugins {
			name := storetest.Numbered(i)
			_, err := writer.Credentials.CreatePluginStaticCredentials(
				ctx, storetest.Tester, name, storetest.Token(name+"-2"), types.WriteOptions{})
			if err != nil {
				return err
			}
			if err := writer.Credentials.DeletePluginStaticCredentials(ctx, storetest.Tester, name+"-1"); err != nil {
				return err
			}
		}
		return nil
	})
	require.NoError(t, group.Wait())

	require.Len(t, f.Raw(layout.Credentials), plugins, "no deleted credential came back")
	require.Len(t, keyStatus(t, f).Keys, 1)
	for i := range plugins {
		writer.RequireSecret(storetest.Numbered(i) + "-2")
	}
}

func TestAKeyIsKeptWhileARecordNeedsIt(t *testing.T) {
	f := storetest.New(t)
	key := layout.CredentialsOf(f.Create("a").Label()) + "a-1"
	intact := f.Raw(key)[key]
	f.Tamper(key, strings.Replace(intact, "host=a", "host=b", 1))
	progress, err := rotateKeys(t.Context(), f)
	require.NoError(t, err)
	require.Equal(t, []string{key}, progress.Unreadable)
	require.Len(t, keyStatus(t, f).Keys, 2)

	f.Tamper(key, intact)
	_, err = rotateKeys(t.Context(), f)
	require.NoError(t, err)
	require.Len(t, keyStatus(t, f).Keys, 1)
	f.RequireSecret("a-1")
}

func TestRootKeyIsReplacedWithoutDowntime(t *testing.T) {
	old := storetest.New(t)
	old.Create("before")
	upgraded := old.Peer(func(c *backend.Config) {
		c.Roots = keyring.Roots{Current: storetest.RootKey(t, 2), Previous: storetest.RootKey(t, 1)}
	})
	require.True(t, keyStatus(t, upgraded).PreviousRootKey)

	// The server that has only the old key works on, and cannot undo the change.
	old.Create("during")
	upgraded.RequireSecret("during-1")
	_, err := rotateKeys(t.Context(), old)
	require.ErrorContains(t, err, "does not have the newest root key")

	_, err = rotateKeys(t.Context(), upgraded)
	require.NoError(t, err)
	require.False(t, keyStatus(t, upgraded).PreviousRootKey)
	_, err = store.Open(t.Context(), old.Backend.Config)
	require.ErrorIs(t, err, keyring.ErrWrongRootKey)
	old.Peer(func(c *backend.Config) { c.Roots.Current = storetest.RootKey(t, 2) }).RequireSecret("before-1")
}

func TestKeyRotationTakesTheLargestRecords(t *testing.T) {
	f := storetest.New(t)
	f.Create("a")
	labels := map[string]string{}
	for i := range types.MaxLabels {
		labels[fmt.Sprint(i, strings.Repeat("&", 250))] = strings.Repeat("&", 253) // JSON makes each six bytes.
	}
	for i := range 13 {
		large := storetest.Token(fmt.Sprint("large-", i))
		large.Metadata.Labels = labels
		_, err := f.Credentials.CreatePluginStaticCredentials(
			t.Context(), storetest.Tester, "a", large, types.WriteOptions{})
		require.NoError(t, err)
	}
	_, err := rotateKeys(t.Context(), f)
	require.NoError(t, err)
	require.Len(t, keyStatus(t, f).Keys, 1)
	f.RequireSecret("large-12")
}
