package slips

import (
	"cmp"
	"context"
	"fmt"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// maxNames bounds the plugins among which the nearest name is looked for.
const maxNames = 5000

// NearestPlugin returns the name that was probably meant, which is typed itself if that
// exists. It is empty if none is near, or if the plugins cannot be listed.
func NearestPlugin(ctx context.Context, api services.Plugins, typed string) string {
	if _, err := api.GetPlugin(ctx, typed); err == nil {
		return typed
	}
	var names []string
	for plugin, err := range services.All(func(page types.Page) ([]types.Plugin, string, error) {
		return api.ListPlugins(ctx, types.PluginQuery{Page: page})
	}) {
		if err != nil || len(names) == maxNames {
			break
		}
		names = append(names, plugin.Metadata.Name)
	}
	return text.Nearest(typed, names)
}

// SearchAPI is the auth server, as far as [InSearch] needs it.
type SearchAPI interface {
	services.Plugins
	events.Log
}

// InSearch says, of a search of the audit log that has found nothing, which of its names
// look mistyped. Otherwise the empty result would read as "nothing has happened".
func InSearch(ctx context.Context, api SearchAPI, query types.EventQuery) []string {
	hasEvents := func(part types.EventQuery) bool {
		part.Partial = query.Partial
		part.Size = 1
		found, _, err := api.SearchEvents(ctx, part)
		return err != nil || len(found) > 0
	}
	var warnings []string
	if !query.Until.IsZero() && !query.Since.Before(query.Until) {
		warnings = append(warnings, "The time to search in ends before it begins.")
	}
	if !choosesKnownEvent(query.Type, query.Partial) && !hasEvents(types.EventQuery{Type: query.Type}) {
		unknown := fmt.Sprintf("Plugsafe has no event %q, and the log holds none from a host.", query.Type)
		warnings = append(warnings, cmp.Or(InEventPattern(query.Type), unknown))
	}
	if query.Plugin != "" && !hasEvents(types.EventQuery{Plugin: query.Plugin}) {
		if nearest := NearestPlugin(ctx, api, query.Plugin); nearest != query.Plugin {
			warnings = append(warnings, unknownName("plugin", query.Plugin, nearest))
		}
	}
	if query.User != "" && !hasEvents(types.EventQuery{User: query.User}) {
		warnings = append(warnings, unknownName("user", query.User, text.Nearest(query.User, recentUsers(ctx, api))))
	}
	return warnings
}

func unknownName(what, typed, nearest string) string {
	warning := fmt.Sprintf("The log knows no %s %q.", what, typed)
	if nearest != "" {
		warning += " Did you mean " + nearest + "?"
	}
	return warning
}

func recentUsers(ctx context.Context, log events.Log) []string {
	latest, _, _ := log.SearchEvents(ctx, types.EventQuery{Page: types.Page{Size: 1000}})
	users := make([]string, len(latest))
	for i, event := range latest {
		users[i] = event.User
	}
	return users
}
