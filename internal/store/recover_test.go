package store_test

import (
	"cmp"
	"context"
	"strings"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/events"
)

func recoverByPruning(t *testing.T, f *storetest.Fixture, requestID string) error {
	leftOut, err := f.Recover(t.Context(), store.Recovery{PruneAudit: true, RequestID: requestID})
	return cmp.Or(err, leftOut)
}

func fill(t *testing.T, f *storetest.Fixture) {
	var err error
	for err == nil {
		event := f.Event("filler")
		event.Message = strings.Repeat("x", 30_000)
		if err = f.Audit.AppendEvents(t.Context(), event); err == nil {
			err = f.Audit.Seal(t.Context())
		}
		time.Sleep(2 * time.Millisecond) // etcd measures its size only as it commits.
	}
	require.ErrorIs(t, err, backend.ErrFull)
}

func TestAFullStoreRecovers(t *testing.T) {
	f := storetest.On(t, etcdtest.ClientWithQuota(t, 4<<20))
	f.Create("kept")
	fill(t, f)
	require.True(t, trace.IsLimitExceeded(f.Plugins.DeletePlugin(t.Context(), storetest.Tester, "kept")))
	status, err := f.Status(t.Context())
	require.NoError(t, err)
	require.True(t, status.Full)
	f.Peer(nil).RequireSecret("kept-1")

	require.NoError(t, recoverByPruning(t, f, ""))
	after, err := f.Status(t.Context())
	require.NoError(t, err)
	require.False(t, after.Full)
	require.Less(t, after.SizeBytes, status.SizeBytes/2)
	f.Create("new")
	require.Len(t, f.Search(types.EventQuery{Type: events.AuditPrune}), 1)
	require.Empty(t, f.Problems(""))
}

// failingAlarms is etcd's maintenance API, with the last step of the next recoveries failing as told.
type failingAlarms struct {
	clientv3.Maintenance
	failures []error
}

func (m *failingAlarms) AlarmList(ctx context.Context) (*clientv3.AlarmResponse, error) {
	if len(m.failures) == 0 {
		return m.Maintenance.AlarmList(ctx)
	}
	err := m.failures[0]
	m.failures = m.failures[1:]
	return nil, err
}

func TestARecoveryThatFailedAfterPruningIsCompletedByTheNext(t *testing.T) {
	for want, failures := range map[string][]error{
		"events 1 to 4": {rpctypes.ErrStopped},
		// The second run finds that the first one's half left no room, and halves the rest.
		"events 1 to 6": {rpctypes.ErrNoSpace, rpctypes.ErrNoSpace},
	} {
		f := storetest.New(t)
		for i := range 8 {
			f.Emit(storetest.Numbered(i))
			f.SealAll()
		}
		f.Backend.Client.Maintenance = &failingAlarms{Maintenance: f.Backend.Client.Maintenance, failures: failures}
		require.Error(t, recoverByPruning(t, f, "first"))
		require.Equal(t, []string{"events 1 to 3 were removed"}, f.Problems(""))
		require.Len(t, f.Search(types.EventQuery{}), 5)

		require.NoError(t, recoverByPruning(t, f, "second"))
		require.Empty(t, f.Problems(""))
		pruned := f.Search(types.EventQuery{Type: events.AuditPrune})
		require.Len(t, pruned, 1)
		require.Equal(t, want+", to free room in the store", pruned[0].Message)
	}
}
