package plugins

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
)

const (
	syncIntervalKey = "sync_interval"
	eventsKey       = "events"
)

// SyncIntervalSetting is the setting that [Sync] reads.
func SyncIntervalSetting() types.Setting {
	return types.Setting{
		Name: syncIntervalKey, Title: "Sync interval", Help: "The pause between two syncs, like 10m or 1h.",
		Kind: types.SettingDuration, Default: "10m",
	}
}

// Sync stores what list returns as the inventory, at once and then after each
// sync_interval. list must return everything or fail: what it leaves out is deleted.
func Sync(ctx context.Context, env *Env, list func(context.Context) ([]types.InventoryItem, error)) error {
	interval, err := time.ParseDuration(env.Settings[syncIntervalKey])
	if err != nil {
		return trace.BadParameter("a type that calls Sync needs SyncIntervalSetting among its settings")
	}
	for {
		items, err := list(ctx)
		if err != nil {
			return trace.Wrap(err)
		}
		if err := env.ReplaceInventory(ctx, items); err != nil {
			return trace.Wrap(err)
		}
		if err := env.Sleep(ctx, interval); err != nil {
			return trace.Wrap(err)
		}
	}
}

// EventsSetting is the setting that [Notify] reads. Its values, and defaults,
// are patterns for [events.MatchType].
func EventsSetting(defaults ...string) types.Setting {
	return types.Setting{
		Name:     eventsKey,
		Title:    "Events",
		Kind:     types.SettingList,
		Default:  strings.Join(defaults, ", "),
		Required: len(defaults) == 0,
		Help: "The audit events to deliver. A final * matches any ending, " +
			"and plugin.unhealthy is another plugin in trouble.",
		Pattern: `\*|[a-z0-9_.-]+\*?`,
		Example: "plugin.credentials.*, plugin.unhealthy",
	}
}

// Notify delivers the events that the events setting chooses, with at least gap
// between two deliveries.
func Notify(ctx context.Context, env *Env, gap time.Duration, deliver DeliverFunc) error {
	patterns := strings.Split(env.Settings[eventsKey], ", ")
	if patterns[0] == "" {
		return trace.BadParameter("a type that calls Notify needs EventsSetting among its settings")
	}
	wanted := func(event types.Event) bool {
		return slices.ContainsFunc(patterns, func(pattern string) bool { return events.MatchType(pattern, event) })
	}
	var next time.Time
	return env.FollowEvents(ctx, wanted, func(delivery context.Context, event types.Event) error {
		if err := env.Sleep(ctx, next.Sub(env.Clock.Now())); err != nil {
			return trace.Wrap(err)
		}
		err := deliver(delivery, event)
		next = env.Clock.Now().Add(gap)
		return trace.Wrap(err)
	})
}
