package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/gravitational/trace"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/services"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

type timedCall struct {
	name string
	call func(i int) error
}

// pages times what people wait for, with twice as many events as plugins.
func pages(ctx context.Context, out *report) error {
	metrics := prometheus.NewRegistry()
	return withRig(ctx, "", auth.Config{DisableManager: true, Metrics: metrics}, func(r *rig) error {
		small := map[string]time.Duration{}
		have := 0
		for _, size := range []int{1000, 100_000} {
			if err := cmp.Or(r.fill(ctx, have, size, oktaSpec), r.markRunning(ctx, have, size)); err != nil {
				return trace.Wrap(err)
			}
			for _, kind := range pageCalls(ctx, r, metrics, size) {
				// The first call catches up with the plugins that were just added.
				began := time.Now()
				if err := kind.call(0); err != nil {
					return trace.Wrap(err)
				}
				first := time.Since(began)
				took, err := meanTime(300, kind.call)
				if err != nil {
					return trace.Wrap(err)
				}
				out.add(fmt.Sprintf("%s at %d plugins, ms", kind.name, size), millis(took))
				if have == 0 {
					small[kind.name] = took
					continue
				}
				out.add(kind.name+", large / small", float64(took)/float64(small[kind.name]))
				out.add(kind.name+", first of the large, ms", millis(first))
			}
			have = size
		}
		return nil
	})
}

// pageCalls go over gRPC, but for the scrape. Each search is for another plugin.
func pageCalls(ctx context.Context, r *rig, metrics prometheus.Gatherer, size int) []timedCall {
	some := func(i int) string { return pluginName(spread(i, size)) }
	return []timedCall{
		{"page of plugins", func(int) error { return discard(r.proxy.ListPlugins(ctx, types.PluginQuery{})) }},
		{"page with trouble first", func(int) error {
			return discard(r.proxy.ListPlugins(ctx, types.PluginQuery{TroubleFirst: true}))
		}},
		{"latest page of events", func(int) error { return discard(r.proxy.SearchEvents(ctx, types.EventQuery{})) }},
		{"search for one plugin", func(i int) error {
			return discard(r.proxy.ListPlugins(ctx, types.PluginQuery{Search: some(i)}))
		}},
		{"search for one plugin's events", func(i int) error {
			return discard(r.proxy.SearchEvents(ctx, types.EventQuery{Plugin: some(i)}))
		}},
		{"the same, by a part of its name", func(i int) error {
			return discard(r.proxy.SearchEvents(ctx, types.EventQuery{Plugin: some(i)[1:], Partial: true}))
		}},
		{"scrape of the metrics", func(int) error {
			_, err := metrics.Gather()
			return err
		}},
	}
}

func discard[T any](items []T, _ string, err error) error {
	if err == nil && len(items) == 0 {
		return trace.Errorf("the page is empty")
	}
	return err
}

// markRunning gives the plugins from to to-1 a status, as a manager would.
func (r *rig) markRunning(ctx context.Context, from, to int) error {
	opened, err := r.store(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	storage, _ := local.ForServer(opened, r.cfg.Types)
	now := time.Now()
	update := services.StatusUpdate{Status: types.PluginStatus{
		Code: types.StatusRunning, CredentialCreated: now, CredentialExpires: now.AddDate(1, 0, 0),
	}}
	leading, resign := context.WithCancel(ctx)
	storage.Lead(leading, func(ctx context.Context, term services.Term) {
		defer resign()
		_, err = perSecond(ctx, to-from, func(ctx context.Context, i int) error {
			plugin, err := term.Plugins.GetPluginSpec(ctx, pluginName(from+i))
			if err != nil {
				return trace.Wrap(err)
			}
			return trace.Wrap(term.State.SetStatus(ctx, plugin, update))
		})
	})
	resign()
	return trace.Wrap(err)
}
