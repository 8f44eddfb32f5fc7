package main

import (
	"context"
	"os"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/etcdtest"
	"github.com/plugsafe/plugsafe/lib/auth"
)

func embeddedAPI(ctx context.Context, out *report) error {
	return withRig(ctx, "", auth.Config{DisableManager: true}, func(r *rig) error { return api(ctx, r, out, 30_000) })
}

func clusterAPI(ctx context.Context, out *report) error {
	dir, err := os.MkdirTemp("", "plugsafe-bench")
	if err != nil {
		return trace.Wrap(err)
	}
	defer os.RemoveAll(dir)
	binary, err := etcdtest.Build(ctx, dir, "internal/testonly/cmd/etcdmember")
	if err != nil {
		return trace.Wrap(err)
	}
	cluster, err := etcdtest.StartCluster(ctx, binary, dir, 3)
	if err != nil {
		return trace.Wrap(err)
	}
	defer cluster.Close()
	cfg := auth.Config{Etcd: cluster.Client, DisableManager: true}
	return withRig(ctx, "", cfg, func(r *rig) error { return api(ctx, r, out, 6000) })
}

// api measures each kind of call n times. The kinds take turns in rounds, so
// that all see a store and a heap of the same size, and the same noise.
func api(ctx context.Context, r *rig, out *report, n int) error {
	const rounds = 3
	work := []struct {
		name string
		call func(context.Context, int) error
	}{
		{"write floor", func(ctx context.Context, i int) error { return floorWrite(ctx, r.cfg.Etcd, i) }},
		{"create", func(ctx context.Context, i int) error {
			_, err := r.proxy.CreatePlugin(ctx, request(i, oktaSpec))
			return err
		}},
		{"add a credential", func(ctx context.Context, i int) error {
			options := types.WriteOptions{NoCheck: true}
			_, err := r.proxy.CreatePluginStaticCredentials(ctx, pluginName(i), nextCredential(), options)
			return err
		}},
		{"audited read", func(ctx context.Context, i int) error {
			_, err := r.admin.GetPluginStaticCredentials(ctx, pluginName(i)+"-1")
			return err
		}},
		{"a call that uses no store", func(ctx context.Context, _ int) error {
			_, err := r.proxy.GetCaller(ctx)
			return err
		}},
	}
	seconds := make([]float64, len(work))
	each := n / rounds
	for round := range rounds {
		for w, kind := range work {
			rate, err := perSecond(ctx, each, func(ctx context.Context, i int) error {
				return kind.call(ctx, round*each+spread(i, each))
			})
			started := time.Now()
			if err == nil && w > 0 {
				err = r.settle(ctx)
			}
			if err != nil {
				return trace.Wrap(err)
			}
			seconds[w] += float64(each)/rate + time.Since(started).Seconds()
		}
	}
	for w, kind := range work {
		out.add(kind.name+", per second", float64(n)/seconds[w])
		if w > 0 {
			out.add(kind.name+" / write floor", seconds[0]/seconds[w])
		}
	}
	return nil
}
