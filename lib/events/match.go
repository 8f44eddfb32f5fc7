package events

import (
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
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
	fits := func(wanted, name string) bool {
		return wanted == "" || wanted == name || (query.Partial && text.HasPart(name, wanted))
	}
	pattern := query.Type
	if query.Partial {
		pattern = strings.ToLower(pattern)
	}
	hasType := fits(pattern, event.Type) || MatchType(pattern, event)
	hasNames := fits(query.Plugin, event.Plugin) && fits(query.User, event.User)
	isInTime := !event.Time.Before(query.Since) && (query.Until.IsZero() || event.Time.Before(query.Until))
	isHidden := query.HideRoutine && isRoutine(event)
	return hasType && hasNames && isInTime && !isHidden
}

// isRoutine holds for the manager's reads. A caller who has taken its name has an address too.
func isRoutine(event types.Event) bool {
	isManagers := event.User == ManagerUser && event.Identity == "" && event.RemoteAddr == ""
	return event.Type == CredentialsRead && isManagers
}
