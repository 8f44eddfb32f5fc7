package authtest

import (
	"slices"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/services"
)

// patience is real time. It only bounds a test that is going to fail.
const patience = time.Minute

// Eventually waits until done is true, and advances the clock by step between
// two looks. One large advance could come before a goroutine has set its timer,
// and be lost on it; repeated ones cannot. With a step of 0 the clock stands still.
func (s *Stack) Eventually(step time.Duration, done func() bool) {
	s.t.Helper()
	if !s.poll(step, done) {
		s.t.Fatal("the condition did not become true")
	}
}

func (s *Stack) poll(step time.Duration, done func() bool) bool {
	for giveUp := time.Now().Add(patience); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(giveUp) {
			return false
		}
		s.Clock.Advance(step)
	}
	return true
}

// WaitForStatus waits, as [Stack.Eventually] does, until a plugin has the given
// code and, unless credential is empty, uses that credential.
func (s *Stack) WaitForStatus(
	step time.Duration, plugin string, code types.StatusCode, credential string,
) types.PluginStatus {
	s.t.Helper()
	var status types.PluginStatus
	reached := s.poll(step, func() bool {
		found, err := s.Admin.GetPlugin(s.t.Context(), plugin)
		s.must(err)
		status = found.Status
		return status.Code == code && (credential == "" || status.Credential == credential)
	})
	if !reached {
		s.t.Fatalf("plugin %s did not become %s on %q; its status is %+v", plugin, code, credential, status)
	}
	return status
}

// Events returns all audit events that match query, oldest first.
func (s *Stack) Events(query types.EventQuery) []types.Event {
	s.t.Helper()
	var found []types.Event
	for event, err := range services.All(func(page types.Page) ([]types.Event, string, error) {
		query.Page = page
		return s.Admin.SearchEvents(s.t.Context(), query)
	}) {
		s.must(err)
		found = append(found, event)
	}
	slices.Reverse(found)
	return found
}
