package events

import (
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
)

// Unhealthy is a pattern for the [PluginStatus] events that report trouble.
const Unhealthy = "plugin.unhealthy"

// MatchType reports whether event fits pattern: an event type, a prefix that
// ends in "*", or [Unhealthy].
func MatchType(pattern string, event types.Event) bool {
	if pattern == Unhealthy {
		return event.Type == PluginStatus && !event.Success
	}
	if prefix, ok := strings.CutSuffix(pattern, "*"); ok {
		return strings.HasPrefix(event.Type, prefix)
	}
	return event.Type == pattern
}

// Match reports whether event fits every filter of query.
func Match(query types.EventQuery, event types.Event) bool {
	return (query.Plugin == "" || query.Plugin == event.Plugin) &&
		(query.User == "" || query.User == event.User) &&
		(query.Type == "" || MatchType(query.Type, event)) &&
		!event.Time.Before(query.Since) &&
		(query.Until.IsZero() || event.Time.Before(query.Until))
}
