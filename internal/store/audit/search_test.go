package audit_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/events"
)

// The index must survive sealing and pruning, and find the changes that pruning has kept.
func TestASearchForAPluginFindsWhatAFullReadDoes(t *testing.T) {
	f := storetest.New(t)
	random := rand.New(rand.NewPCG(3, 4))
	names := []string{"okta", "Okta-prod", "jamf", `odd "<name>"`}
	flood(t, f, func(i int) {
		event := f.Event("noise")
		if random.IntN(15) == 0 {
			event = f.Event(names[random.IntN(len(names))])
			event.Type = []string{events.PluginUpdate, events.PluginStatus}[random.IntN(2)]
		}
		require.NoError(t, f.Audit.AppendEvents(t.Context(), event))
		if i%7 == 0 {
			f.SealAll()
		}
		if i%37 != 0 {
			return
		}
		all := f.Search(types.EventQuery{})
		for _, query := range []types.EventQuery{
			{Plugin: names[0]}, {Plugin: names[3]}, {Plugin: "OKT", Partial: true}, {Plugin: "okt"},
		} {
			want := slices.DeleteFunc(slices.Clone(all), func(e types.Event) bool { return !events.Match(query, e) })
			require.Equal(t, want, append([]types.Event{}, f.Search(query)...), "%+v after %d events", query, i)
		}
	})
	batch, err := f.Audit.ReadEvents(t.Context(), 0)
	require.NoError(t, err)
	found := f.Search(types.EventQuery{Plugin: "okta", Partial: true})
	require.Less(t, found[len(found)-1].Sequence, batch.Pruned)
}

func TestAFollowerSkipsOnlyWhatItDoesNotWant(t *testing.T) {
	f := storetest.New(t)
	f.Emit("a", "b", "c")
	errDone := errors.New("done")
	var skipped int64
	err := f.Audit.Follow(t.Context(), 0, events.Follower{
		MayWant: func(kind types.Event) bool { return kind.Type == "wanted" && !kind.Success },
		Skip: func(through int64) error {
			skipped = through
			wanted := events.Stamp(types.Event{Type: "wanted"}, f.Clock.Now())
			return f.Audit.AppendEvents(context.WithoutCancel(t.Context()), wanted)
		},
		Handle: func(event types.Event) error {
			require.Equal(t, "wanted", event.Type)
			return errDone
		},
	})
	require.ErrorIs(t, err, errDone)
	require.EqualValues(t, 3, skipped)
}
