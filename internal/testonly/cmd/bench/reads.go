package main

import (
	"context"
	"fmt"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/plugins/okta"
	"github.com/plugsafe/plugsafe/lib/services"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// lookups times finding a plugin's credentials by its label, and decrypting them.
// It does so by comparing a secret, the one read that decrypts and writes no event.
func lookups(ctx context.Context, out *report) error {
	const reads, floorKeys = 20_000, 1000
	return withRig(ctx, "", auth.Config{DisableManager: true}, func(r *rig) error {
		opened, err := r.store(ctx)
		if err == nil {
			_, err = perSecond(ctx, floorKeys, func(ctx context.Context, i int) error {
				return floorWrite(ctx, r.cfg.Etcd, i)
			})
		}
		if err != nil {
			return trace.Wrap(err)
		}
		storage, comparer := local.ForServer(opened, r.cfg.Types)
		secrets := []types.Credential{credential().Spec.Credentials}
		typ, have := okta.Type(), 0
		destination := typ.Destination(oktaSpec.Settings)
		for _, size := range []int{1000, 100_000} {
			if err := r.fill(ctx, have, size, oktaSpec); err != nil {
				return trace.Wrap(err)
			}
			have = size
			var selectors []map[string]string
			for plugin, err := range services.All(func(page types.Page) ([]types.Plugin, string, error) {
				return local.NewPluginsService(storage).ListPlugins(ctx, types.PluginQuery{Page: page})
			}) {
				if err != nil {
					return trace.Wrap(err)
				}
				selectors = append(selectors, plugin.Selector())
			}
			floor, err := readFloor(ctx, r.cfg.Etcd, floorKeys, reads)
			if err != nil {
				return trace.Wrap(err)
			}
			lookup, err := meanTime(reads, func(i int) error {
				selector := selectors[spread(i, size)]
				found, err := comparer.CompareCredentials(ctx, selector[types.PluginLabel], destination, secrets)
				isRight := len(found) == 1 && found[0].Same[0] && types.MatchLabels(found[0].Metadata.Labels, selector)
				if err == nil && !isRight {
					return trace.Errorf("the lookup did not find the stored secret")
				}
				return err
			})
			if err != nil {
				return trace.Wrap(err)
			}
			scanned, err := scan(ctx, r.cfg.Etcd, 3)
			if err != nil {
				return trace.Wrap(err)
			}
			at := fmt.Sprintf(" at %d", size)
			out.add("read floor"+at+", µs", micros(floor))
			out.add("lookup and decryption"+at+", µs", micros(lookup))
			out.add("lookup / read floor"+at, float64(lookup)/float64(floor))
			out.add("scan"+at+", ms", millis(scanned))
		}
		return nil
	})
}
