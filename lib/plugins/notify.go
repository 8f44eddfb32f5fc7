package plugins

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/link"
	"github.com/plugsafe/plugsafe/lib/events"
)

const eventsKey = "events"

// ErrNoProof is what a [DeliverFunc] returns for an event that is dealt with, but
// whose success does not show that the vendor would take any other. Closing an
// incident is one: that can work while opening them does not.
var ErrNoProof = errors.New("the event is dealt with, which proves nothing of other events")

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
			"and plugin.unhealthy is another plugin in trouble. " +
			"plugin.credentials.expiring includes overdue credentials and failed rotations.",
		Pattern: `\*|[a-z0-9_.-]+\*?`,
		Example: "plugin.credentials.*, plugin.unhealthy",
	}
}

// Chosen reports whether the events setting among settings chooses event.
func Chosen(settings map[string]string, event types.Event) bool {
	for pattern := range strings.SplitSeq(settings[eventsKey], ", ") {
		if events.MatchType(pattern, event) || (pattern == events.CredentialsExpiring && asksForCredential(event)) {
			return true
		}
	}
	return false
}

// asksForCredential holds for the events that, like a coming expiry, ask a person to see
// to a credential. Whoever has chosen that one gets them too, without editing the plugin.
func asksForCredential(event types.Event) bool {
	return event.Type == events.CredentialsOverdue || event.Type == events.RotationFail
}

// Notify delivers the events that the events setting chooses, with at least gap
// between two deliveries.
func Notify(ctx context.Context, env *Env, gap time.Duration, deliver DeliverFunc) error {
	if env.Settings[eventsKey] == "" {
		return trace.BadParameter("a type that calls Notify needs EventsSetting among its settings")
	}
	wanted := func(event types.Event) bool { return Chosen(env.Settings, event) }
	var next time.Time
	return env.FollowEvents(link.ChoosingByKind(ctx), wanted, func(delivery context.Context, event types.Event) error {
		if err := env.Sleep(ctx, next.Sub(env.Clock.Now())); err != nil {
			return trace.Wrap(err)
		}
		err := deliver(delivery, event)
		next = env.Clock.Now().Add(gap)
		return trace.Wrap(err)
	})
}
