package slips

import (
	"fmt"
	"slices"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
)

// EventPatterns lists the patterns that choose some of Plugsafe's events, in order:
// each type, each family such as "plugin.rotation.*", and [events.Unhealthy].
func EventPatterns() []string {
	patterns := append(events.Types(), events.Unhealthy)
	for _, eventType := range events.Types() {
		for i, r := range eventType {
			if r == '.' {
				patterns = append(patterns, eventType[:i]+".*")
			}
		}
	}
	slices.Sort(patterns)
	return slices.Compact(patterns)
}

// choosesKnownEvent reports whether pattern chooses any of Plugsafe's own events.
// partial is as in [types.EventQuery].
func choosesKnownEvent(pattern string, partial bool) bool {
	query := types.EventQuery{Type: pattern, Partial: partial}
	chooses := func(eventType string) bool { return events.Match(query, types.Event{Type: eventType}) }
	return slices.ContainsFunc(events.Types(), chooses)
}

// InEventPattern says in a sentence what was probably meant by a pattern that chooses none
// of Plugsafe's events. It is empty if the pattern may well be for a host's own events.
func InEventPattern(pattern string) string {
	if choosesKnownEvent(pattern, false) {
		return ""
	}
	if nearest := nearestPattern(pattern); nearest != "" {
		return fmt.Sprintf("Plugsafe has no event %q. Did you mean %s?", pattern, nearest)
	}
	if events.Reserved(pattern) {
		return fmt.Sprintf("Plugsafe has no event %q, and no host may have one of that name.", pattern)
	}
	return ""
}

func nearestPattern(pattern string) string {
	all := EventPatterns()
	if family := strings.TrimSuffix(pattern, ".") + ".*"; slices.Contains(all, family) {
		return family
	}
	return text.Nearest(pattern, all)
}
