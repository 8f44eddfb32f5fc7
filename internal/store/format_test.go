package store_test

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"testing"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/accounts"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/services"
)

// manyIdentities do not fit one transaction.
const manyIdentities = backend.MaxOps + 10

// lowerToFormat1 writes what a migration changes as format 1 has it, and returns its leader's lease.
func lowerToFormat1(t *testing.T, f *storetest.Fixture) clientv3.LeaseID {
	const identity = `{"role":"proxy","issued":"2030-01-01T00:00:00Z","expires":"2190-01-01T00:00:00Z"%s}`
	records := map[string]string{
		layout.Format:                "1",
		layout.AuditFloor:            layout.Ordinal(0),
		layout.Identities + "gone/1": fmt.Sprintf(identity, `,"revoked":true`),
		layout.Identities + "torn/1": identity[:20],
	}
	for i := range manyIdentities {
		records[fmt.Sprint(layout.Identities, "ci/", i)] = fmt.Sprintf(identity, "")
	}
	batch := backend.Batch{Begin: f.Backend.Begin}
	for key, value := range records {
		require.NoError(t, batch.Put(t.Context(), key, value))
	}
	require.NoError(t, batch.Flush(t.Context()))

	etcd := f.Backend.Client
	lease, err := etcd.Grant(t.Context(), 600)
	require.NoError(t, err)
	_, err = etcd.Put(t.Context(), f.Backend.Prefix+layout.Leader, "", clientv3.WithLease(lease.ID))
	require.NoError(t, err)
	return lease.ID
}

// requireFormat1IsShutOut applies the checks that a running server of that format does.
func requireFormat1IsShutOut(t *testing.T, f *storetest.Fixture) {
	raw := f.Raw("")
	require.Equal(t, "2", raw[layout.Format])
	require.Equal(t, layout.Moved, raw[layout.Leader])

	withEvent := f.Backend.Begin()
	withEvent.IfValueBelow(layout.AuditFloor, layout.Ordinal(1_000_000_000))
	require.ErrorIs(t, withEvent.Commit(t.Context(), backend.Trail{}), services.ErrStale)

	for key, value := range f.Raw(layout.Identities) {
		var identity struct{ Revoked bool }
		isDamaged := json.Unmarshal([]byte(value), &identity) != nil
		require.True(t, identity.Revoked || isDamaged, key)
	}
}

func TestAMigrationThatIsInterruptedAnywhereResumes(t *testing.T) {
	first := storetest.New(t)
	halfDone := 0
	for calls, finished := int64(0), false; !finished; calls++ {
		f := first.Peer(func(c *backend.Config) { c.Prefix = fmt.Sprint("/after-", calls) })
		f.Create("a")
		lowerToFormat1(t, f)
		before := f.Raw("")

		dying := f.Backend.Config
		dying.Client = f.DyingClient(calls)
		_, err := store.Open(t.Context(), dying)
		finished = err == nil
		if now := f.Raw(""); !maps.Equal(before, now) && !finished {
			halfDone++
			require.Equal(t, "2", now[layout.Format], "a server of format 1 could start on a changed store")
		}

		resumed := f.Peer(nil)
		requireFormat1IsShutOut(t, resumed)
		resumed.RequireSecret("a-1")
		resumed.Create("b")
		require.Empty(t, resumed.Problems(""))
		identities, _, err := accounts.NewIdentities(resumed.Backend).List(t.Context(), types.Page{Size: 1000})
		require.NoError(t, err)
		require.Len(t, identities, manyIdentities+2)
		for _, identity := range identities {
			require.Equal(t, identity.Name != "ci", identity.Revoked, identity.Name)
		}
	}
	require.Greater(t, halfDone, 5)
}

func TestAFullStoreOfFormat1OpensAndIsMigratedByItsRecovery(t *testing.T) {
	f := storetest.On(t, etcdtest.ClientWithQuota(t, 4<<20))
	lowerToFormat1(t, f)
	fill(t, f)
	f = f.Peer(nil)
	require.Equal(t, "1", f.Raw(layout.Format)[layout.Format])
	require.NoError(t, recoverByPruning(t, f, ""))
	requireFormat1IsShutOut(t, f)
}

func TestAMigratedStoreIsNotWrittenToAgain(t *testing.T) {
	f := storetest.New(t)
	lowerToFormat1(t, f)
	f.Peer(nil)
	before, err := f.Backend.Revision(t.Context())
	require.NoError(t, err)
	after, err := f.Peer(nil).Backend.Revision(t.Context())
	require.NoError(t, err)
	require.Equal(t, before, after)
}

func TestNobodyLeadsUntilTheLeaderOfFormat1HasStopped(t *testing.T) {
	f := storetest.New(t)
	lease := lowerToFormat1(t, f)
	f = f.Peer(nil)
	held, err := f.Backend.Client.TimeToLive(t.Context(), lease, clientv3.WithAttachedKeys())
	require.NoError(t, err)
	require.Equal(t, [][]byte{[]byte(f.Backend.Prefix + layout.MovedLeader)}, held.Keys)

	_, err = f.Backend.Client.Revoke(t.Context(), lease)
	require.NoError(t, err)
	ctx, stop := context.WithCancel(t.Context())
	f.Backend.Lead(ctx, func(term context.Context, fenced *backend.Backend) {
		defer stop()
		require.NoError(t, fenced.Begin().Commit(ctx, backend.Trail{}))
		f.Tamper(layout.MovedLeader, "")
		require.ErrorIs(t, fenced.Begin().Commit(ctx, backend.Trail{}), services.ErrStale)
		<-term.Done()
	})
	requireFormat1IsShutOut(t, f)
}

func TestAnIdentityOfFormat1CanBeRevokedAfterTheMigration(t *testing.T) {
	f := storetest.New(t)
	lowerToFormat1(t, f)
	identities := accounts.NewIdentities(f.Peer(nil).Backend)
	ci := types.Identity{Name: "ci", Serial: "7"}
	_, err := identities.Accept(t.Context(), ci)
	require.NoError(t, err)
	require.NoError(t, identities.Revoke(t.Context(), "ci", func() backend.Trail { return backend.Trail{} }))
	_, err = identities.Accept(t.Context(), ci)
	require.True(t, trace.IsAccessDenied(err))
}
