package testkit

import (
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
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
func (w *World) AwaitStatus(step time.Duration, plugin string, wanted func(types.PluginStatus) bool) types.PluginStatus {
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
