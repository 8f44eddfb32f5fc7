package local

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/services"
)

// Summarize adds up the statuses of all plugins.
func (s *PluginsService) Summarize(ctx context.Context) (services.Summary, error) {
	var summary services.Summary
	err := s.backend.roster.Read(ctx, func(r *roster) { summary = r.summarize() })
	return summary, trace.Wrap(err)
}

// sums are kept up with each change, so that asking for them does not visit the plugins.
type sums struct {
	byStatus map[types.StatusCode]int64
	totals   services.Totals
	// calendar is worked out anew only if some plugin's dates have changed.
	calendar *calendar
}

// dates are those of the credential in use.
type dates struct{ created, expires time.Time }

type calendar struct {
	oldest, firstExpiry map[string]time.Time
	expiries            []time.Time
}

func (s *sums) add(m member, sign int64) {
	status := m.status()
	if s.byStatus[status.code] += sign; s.byStatus[status.code] == 0 {
		delete(s.byStatus, status.code)
	}
	t, one := &s.totals, status.totals
	t.Backlog += sign * one.Backlog
	t.GivenUp += sign * one.GivenUp
	t.HeldItems += sign * one.HeldItems
	t.LostEvents += sign * one.LostEvents
	t.Overdue += sign * one.Overdue
	t.Rotating += sign * one.Rotating
	t.Obstructed += sign * one.Obstructed
	t.NeedPerson += sign * one.NeedPerson
}

func totalsOf(status types.PluginStatus) services.Totals {
	totals := services.Totals{
		Backlog:    status.Backlog,
		GivenUp:    status.GivenUp,
		LostEvents: oneIf(!status.EventsLost.IsZero()),
		Overdue:    oneIf(status.Rotation.Overdue),
		Rotating:   oneIf(status.Rotation.Step != ""),
		Obstructed: oneIf(status.Rotation.Obstacle != ""),
		NeedPerson: oneIf(status.Rotation.NeedsPerson),
	}
	for _, deletion := range status.HeldDeletions {
		totals.HeldItems += deletion.Count
	}
	return totals
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}

func (r *roster) summarize() services.Summary {
	if r.sums.calendar == nil {
		r.sums.calendar = r.newCalendar()
	}
	return services.Summary{
		ByStatus:    maps.Clone(r.sums.byStatus),
		Totals:      r.sums.totals,
		Oldest:      maps.Clone(r.sums.calendar.oldest),
		FirstExpiry: maps.Clone(r.sums.calendar.firstExpiry),
		Expiries:    r.sums.calendar.expiries,
	}
}

func (r *roster) newCalendar() *calendar {
	c := &calendar{oldest: map[string]time.Time{}, firstExpiry: map[string]time.Time{}}
	for _, m := range r.plugins.Holding("") {
		its := m.status().dates
		keepEarliest(c.oldest, m.pluginType, its.created)
		keepEarliest(c.firstExpiry, m.pluginType, its.expires)
		if !its.expires.IsZero() {
			c.expiries = append(c.expiries, its.expires)
		}
	}
	slices.SortFunc(c.expiries, time.Time.Compare)
	return c
}

func keepEarliest(byType map[string]time.Time, pluginType string, t time.Time) {
	if earliest, found := byType[pluginType]; !t.IsZero() && (!found || t.Before(earliest)) {
		byType[pluginType] = t
	}
}
