package storetest

import (
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// Event returns an event about the plugin called name.
func (f *Fixture) Event(name string) types.Event {
	return events.Stamp(types.Event{Type: "test.event", Name: name, Plugin: name, Success: true}, f.Clock.Now())
}

// Emit stores an event for each name, one at a time.
func (f *Fixture) Emit(names ...string) {
	for _, name := range names {
		require.NoError(f.t, f.Audit.AppendEvents(f.t.Context(), f.Event(name)))
	}
}

// SealAll seals the pending events.
func (f *Fixture) SealAll() { require.NoError(f.t, f.Audit.Seal(f.t.Context())) }

// Search pages through all matches, newest first.
func (f *Fixture) Search(query types.EventQuery) (found []types.Event) {
	for event, err := range services.All(func(page types.Page) ([]types.Event, string, error) {
		query.Page = types.Page{Token: page.Token, Size: 7}
		return f.Audit.SearchEvents(f.t.Context(), query)
	}) {
		require.NoError(f.t, err)
		found = append(found, event)
	}
	return found
}

// Problems verifies the audit log.
func (f *Fixture) Problems(head string) []string {
	report, err := f.Audit.Verify(f.t.Context(), head)
	require.NoError(f.t, err)
	return report.Problems
}
