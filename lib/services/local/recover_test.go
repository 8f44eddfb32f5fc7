package local

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/lib/events"
)

func TestAFullStoreRecovers(t *testing.T) {
	f := openOn(t, etcdtest.ClientWithQuota(t, 4<<20))
	plugin := f.create("kept")
	var err error
	for err == nil {
		event := f.event("filler")
		event.Message = strings.Repeat("x", 30_000)
		if err = f.AppendEvents(t.Context(), event); err == nil {
			err = f.SealEvents(t.Context())
		}
		time.Sleep(2 * time.Millisecond) // etcd measures its size only as it commits.
	}
	require.ErrorIs(t, err, ErrFull)
	require.True(t, trace.IsLimitExceeded(f.DeletePlugin(t.Context(), plugin, func([]string) Trail { return Trail{Events: []types.Event{f.event("kept")}} })))
	status, err := f.Status(t.Context())
	require.NoError(t, err)
	require.True(t, status.Full)
	f.peer(nil).requireSecret("kept-1")

	require.NoError(t, f.Recover(t.Context(), true, ""))
	after, err := f.Status(t.Context())
	require.NoError(t, err)
	require.False(t, after.Full)
	require.Less(t, after.SizeBytes, status.SizeBytes/2)
	f.create("new")
	require.Len(t, f.search(types.EventQuery{Type: events.AuditPrune}), 1)
	require.Empty(t, f.problems(""))
}

// failingDefragment is etcd's maintenance API, with the next defragmentations failing as told.
type failingDefragment struct {
	clientv3.Maintenance
	failures []error
}

func (m *failingDefragment) Defragment(ctx context.Context, endpoint string) (*clientv3.DefragmentResponse, error) {
	if len(m.failures) == 0 {
		return m.Maintenance.Defragment(ctx, endpoint)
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
		f := newFixture(t)
		for i := range 8 {
			f.emit(numbered(i))
			f.sealAll()
		}
		f.Client.Maintenance = &failingDefragment{Maintenance: f.Client.Maintenance, failures: failures}
		require.Error(t, f.Recover(t.Context(), true, "first"))
		require.Equal(t, []string{"events 1 to 3 were removed"}, f.problems(""))
		require.Len(t, f.search(types.EventQuery{}), 5)

		require.NoError(t, f.Recover(t.Context(), true, "second"))
		require.Empty(t, f.problems(""))
		pruned := f.search(types.EventQuery{Type: events.AuditPrune})
		require.Len(t, pruned, 1)
		require.Equal(t, want+", to free room in the store", pruned[0].Message)
	}
}
