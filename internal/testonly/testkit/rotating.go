package testkit

import (
	"fmt"
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
)

// RunRotating is [World.Run] with a policy. It waits for the first sync.
func (w *World) RunRotating(req types.PluginRequest, policy types.RotationPolicy) {
	w.t.Helper()
	req.Plugin.Spec.Rotation = &policy
	w.Run(req)
	w.Inventory(0, req.Plugin.Metadata.Name, time.Time{})
}

// RotateUntil starts a rotation at the vendor, and returns its first event of the given type.
func (w *World) RotateUntil(step time.Duration, plugin, eventType string) types.Event {
	w.t.Helper()
	start := types.RotationRequest{Plugin: plugin, Action: types.RotationStart}
	started, err := w.Proxy.SteerRotation(w.t.Context(), start)
	require.NoError(w.t, err)
	var found []types.Event
	isAnothers := func(event types.Event) bool { return event.Details["request"] != started.RotationRequest }
	w.AwaitStatus(step, plugin, func(types.PluginStatus) bool {
		found = slices.DeleteFunc(w.Events(types.EventQuery{Plugin: plugin, Type: eventType}), isAnothers)
		return len(found) > 0
	})
	return found[0]
}

// RequireUntold wants none of the secrets in the log, an event, or what etcd holds.
func (w *World) RequireUntold(log *Buffer, secrets ...string) {
	w.t.Helper()
	require.NotEmpty(w.t, secrets)
	told := fmt.Append(nil, log.String(), w.Events(types.EventQuery{}), w.Raw(""))
	for i, secret := range secrets {
		require.False(w.t, Holds(told, secret), "secret %d", i)
	}
}
