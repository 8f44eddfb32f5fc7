package store_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
)

func TestTheTimelineChangesForAllServersWhenOneSeesEtcdGoBack(t *testing.T) {
	witness := storetest.New(t)
	other := witness.Peer(nil)
	timelineOf := func(f *storetest.Fixture) string {
		timeline, err := f.Timeline(t.Context())
		require.NoError(t, err)
		return timeline
	}
	before := timelineOf(witness)
	require.Equal(t, before, timelineOf(other))

	witness.Backend.EndEra(witness.Backend.Era(), errors.New("etcd went back"))
	after := timelineOf(witness)
	require.NotEqual(t, before, after)
	require.Equal(t, after, timelineOf(witness))
	require.Equal(t, after, timelineOf(other))
}
