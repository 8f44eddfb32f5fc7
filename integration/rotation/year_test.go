package rotation

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/keyvendor"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

var (
	fleetSize = flag.Int("plugins", 4, "how many plugins rotate for a year")
	fleetDays = flag.Int("days", 100, "how many days that year has")
)

func TestAYearOfRotationsEndsWithNoneOverdue(t *testing.T) {
	w := newWorld(t)
	policy := monthly
	policy.Overlap = 0
	var fleet []*subject
	for i := range *fleetSize {
		model := keyvendor.Models[i%len(keyvendor.Models)]
		fleet = append(fleet, w.open(fmt.Sprint("p", i), &keyvendor.Account{Model: model}))
		w.Create(fleet[i].request(policy))
	}

	end := w.Clock.Now().Add(time.Duration(*fleetDays) * day)
	for w.Clock.Now().Before(end) {
		var idleUntil time.Time
		w.Eventually(time.Second, func() bool {
			var busy int
			busy, idleUntil = w.survey()
			return busy == 0
		})
		// Six hours are less than a rotation starts ahead of its time.
		w.Clock.Advance(w.Clock.Until(idleUntil) + 6*time.Hour)
	}
	w.Eventually(time.Second, func() bool {
		busy, _ := w.survey()
		return busy == 0
	})

	rotations := 0
	for _, s := range fleet {
		status := s.status()
		require.Equal(t, types.StatusRunning, status.Code, s.name)
		require.Empty(t, status.Warning, s.name)
		require.Less(t, w.Clock.Since(status.CredentialCreated), policy.Every, s.name)
		require.Len(t, s.Valid(), len(status.Rotation.Ours), s.name)
		ordered := s.ordered()
		for i := 1; i < len(ordered); i++ {
			require.WithinRange(t, ordered[i].Made, ordered[i-1].Made.Add(28*day), ordered[i-1].Made.Add(30*day))
		}
		rotations += len(ordered)
	}
	require.Empty(t, w.Events(types.EventQuery{Type: events.CredentialsOverdue}))
	require.Empty(t, w.Events(types.EventQuery{Type: events.RotationFail}))
	t.Logf("%d plugins, %d days, %d rotations.", len(fleet), *fleetDays, rotations)
}

// survey counts the plugins that have something to do now, and returns when the next one will.
func (w *world) survey() (busy int, idleUntil time.Time) {
	now := w.Clock.Now()
	idleUntil = now.Add(30 * day)
	list := func(page types.Page) ([]types.Plugin, string, error) {
		page.Size = 1000
		return w.Admin.ListPlugins(w.t.Context(), types.PluginQuery{Page: page})
	}
	for plugin, err := range services.All(list) {
		require.NoError(w.t, err)
		r := plugin.Status.Rotation
		next := r.Next
		if r.Step != "" {
			next = r.RevokeAt
		}
		isSwitching := plugin.Status.CredentialCreated.Before(r.Last.Add(-time.Minute))
		if !next.After(now) || isSwitching {
			busy++
		} else if next.Before(idleUntil) {
			idleUntil = next
		}
	}
	return busy, idleUntil
}
