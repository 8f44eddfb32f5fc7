package testkit

import (
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/lib/events"
)

// News is the type of the events that [World.Announce] emits.
const News = "news"

// Notifier is [World.Request] for a plugin that delivers what [World.Announce] emits, and no more.
func (w *World) Notifier(name string, vendor *standin.Vendor, secrets ...string) types.PluginRequest {
	req := w.Request(name, vendor, secrets...)
	req.Plugin.Spec.Settings["events"] = News
	return req
}

// Announce emits an event for each message.
func (w *World) Announce(messages ...string) {
	w.t.Helper()
	for _, message := range messages {
		require.NoError(w.t, w.Server.EmitEvent(w.t.Context(), types.Event{Type: News, Message: message}))
	}
}

// AwaitReceived waits for as many messages as are wanted, and checks that each holds its word.
func (w *World) AwaitReceived(vendor *standin.Vendor, want ...string) {
	w.t.Helper()
	w.Eventually(500*time.Millisecond, func() bool { return len(vendor.Received()) >= len(want) })
	require.Len(w.t, vendor.Received(), len(want))
	for i, word := range want {
		require.Contains(w.t, vendor.Received()[i], word)
	}
}

// AwaitStatus waits, as Eventually does, for a status that is as wanted, and returns it.
func (w *World) AwaitStatus(
	step time.Duration, plugin string, wanted func(types.PluginStatus) bool,
) types.PluginStatus {
	w.t.Helper()
	var status types.PluginStatus
	defer func() {
		if !wanted(status) {
			w.t.Logf("The status of %s is %+v.", plugin, status)
		}
	}()
	w.Eventually(step, func() bool {
		status = w.Plugin(plugin).Status
		return wanted(status)
	})
	return status
}

// AsFormat1 makes a stored plugin look as if the first release had written it.
func (w *World) AsFormat1(plugin string) {
	w.t.Helper()
	key := layout.Plugins + plugin
	mark := `,"format":"` + layout.Version + `"`
	record := w.Raw(key)[key]
	require.Contains(w.t, record, mark)
	w.PutRaw(key, strings.Replace(record, mark, "", 1))
}

// Statuses returns the codes that a plugin has had.
func (w *World) Statuses(plugin string) (codes []string) {
	for _, event := range w.Events(types.EventQuery{Plugin: plugin, Type: events.PluginStatus}) {
		codes = append(codes, event.Details["status"])
	}
	return codes
}

// Pass advances the clock by d, in steps that goroutines get to see.
func (w *World) Pass(d, step time.Duration) {
	until := w.Clock.Now().Add(d)
	w.Eventually(step, func() bool { return !w.Clock.Now().Before(until) })
}
