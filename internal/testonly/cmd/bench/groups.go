package main

import (
	"context"
	"net/http/httptest"
	"os"
	"time"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/auth"
)

// oktaGroups counts the calls that an unchanged org with many groups takes, checks included.
func oktaGroups(ctx context.Context, out *report) error {
	dir, err := os.MkdirTemp("", "plugsafe-bench")
	if err != nil {
		return trace.Wrap(err)
	}
	defer os.RemoveAll(dir)
	org := newOrg(10_000, 5000)
	server := httptest.NewServer(org)
	defer server.Close()
	clock := clockwork.NewFakeClockAt(time.Now())
	cfg := auth.Config{Clock: clock}

	last, calls := time.Time{}, 0
	count := func(r *rig, name string) error {
		if err := r.awaitSync(ctx, last); err != nil {
			return trace.Wrap(err)
		}
		out.add("calls of "+name, float64(org.Requests()-calls))
		last = clock.Now()
		calls = org.Requests()
		clock.Advance(time.Second)
		return nil
	}
	err = withRig(ctx, dir, cfg, func(r *rig) error {
		spec := types.PluginSpec{Type: "okta", Settings: org.Settings(server.URL)}
		if _, err := r.proxy.CreatePlugin(ctx, request(0, spec)); err != nil {
			return trace.Wrap(err)
		}
		if err := count(r, "the first sync of 10000 users and 5000 groups"); err != nil {
			return trace.Wrap(err)
		}
		if err := r.settle(ctx); err != nil { // Meanwhile the plugin begins its pause.
			return trace.Wrap(err)
		}
		clock.Advance(10 * time.Minute)
		if err := count(r, "the next"); err != nil {
			return trace.Wrap(err)
		}
		_, err := r.proxy.CreatePluginStaticCredentials(ctx, pluginName(0), credential(), types.WriteOptions{})
		if err != nil {
			return trace.Wrap(err)
		}
		return count(r, "a rotation and its sync")
	})
	if err != nil {
		return trace.Wrap(err)
	}
	return withRig(ctx, dir, cfg, func(r *rig) error { return count(r, "a restart and its sync") })
}
