package main

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// sizes measures how much the defragmented database file grows for each kind of record.
func sizes(ctx context.Context, out *report) error {
	const n = 20_000
	size := func(r *rig, name string, count int, add func() error) error {
		before, err := r.admin.RecoverStore(ctx, false)
		if err == nil {
			err = add()
		}
		if err == nil {
			err = r.settle(ctx)
		}
		if err != nil {
			return trace.Wrap(err)
		}
		after, err := r.admin.RecoverStore(ctx, false)
		out.add(name, float64(after.InUseBytes-before.InUseBytes)/float64(count))
		return trace.Wrap(err)
	}
	return withRig(ctx, "", auth.Config{Types: []plugins.Type{idleType(func() {})}}, func(r *rig) error {
		return errors.Join(
			size(r, "bytes for a running plugin, its credential, its 4 events", n, func() error {
				if err := r.fill(ctx, 0, n, types.PluginSpec{Type: "idle"}); err != nil {
					return err
				}
				var all atomic.Int64
				all.Store(n)
				_, err := awaitRunning(ctx, r, &all)
				return err
			}),
			size(r, "bytes for an event, under load", n, func() error {
				_, err := perSecond(ctx, n, func(ctx context.Context, i int) error {
					_, err := r.admin.GetPluginStaticCredentials(ctx, pluginName(i)+"-1")
					return err
				})
				return err
			}),
			size(r, "bytes for an event that is sealed alone", 1000, func() error {
				_, err := meanTime(999, func(i int) error {
					_, err := r.admin.GetPluginStaticCredentials(ctx, pluginName(i)+"-1")
					return errors.Join(err, r.settle(ctx))
				})
				return err
			}),
			r.proxy.DeletePlugin(ctx, pluginName(0)),
			size(r, "bytes for an Okta user", n, func() error {
				_, err := r.syncFrom(ctx, newOrg(n, 0))
				return err
			}))
	})
}
