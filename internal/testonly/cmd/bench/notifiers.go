package main

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// notifierType waits for an event that never comes, and calls no vendor.
func notifierType() plugins.Type {
	typ := idleType(func() {})
	typ.Name = "notifier"
	typ.Settings = []types.Setting{plugins.EventsSetting(events.Unhealthy, events.CredentialsExpiring)}
	typ.Run = func(ctx context.Context, env *plugins.Env) error {
		return plugins.Notify(ctx, env, 0, func(_ context.Context, event types.Event) error {
			return trace.Errorf("an idle plugin was given the event %s", event.Type)
		})
	}
	return typ
}

// notifiers compares the rate of writes on two servers that run side by side and take
// turns. Each has 1,000 plugins, which on the second follow the audit log.
func notifiers(ctx context.Context, out *report) error {
	cfg := auth.Config{Types: []plugins.Type{idleType(func() {}), notifierType()}}
	return withRig(ctx, "", cfg, func(quiet *rig) error {
		return withRig(ctx, "", cfg, func(notifying *rig) error {
			return compareWrites(ctx, out, [2]*rig{quiet, notifying})
		})
	})
}

func compareWrites(ctx context.Context, out *report, rigs [2]*rig) error {
	const bystanders, rounds, each = 1000, 4, 3000
	var all atomic.Int64
	all.Store(bystanders)
	for i, pluginType := range []string{"idle", "notifier"} {
		if err := rigs[i].fill(ctx, 0, bystanders, types.PluginSpec{Type: pluginType}); err != nil {
			return trace.Wrap(err)
		}
		if _, err := awaitRunning(ctx, rigs[i], &all); err != nil {
			return trace.Wrap(err)
		}
	}

	var seconds [2]float64
	for round := range rounds {
		for i, r := range rigs {
			rate, err := perSecond(ctx, each, func(ctx context.Context, n int) error {
				req := request(bystanders+round*each+n, types.PluginSpec{Type: "idle"})
				_, err := r.proxy.CreatePlugin(ctx, req)
				return err
			})
			if err != nil {
				return trace.Wrap(err)
			}
			seconds[i] += each / rate
			time.Sleep(time.Second) // What the manager still has to do must not slow the other server.
		}
	}
	out.add("creations with no notifying plugin, per second", rounds*each/seconds[0])
	out.add("with 1000 idle notifying plugins, per second", rounds*each/seconds[1])
	out.add("with 1000 / with none", seconds[0]/seconds[1])
	return nil
}
