package main

import (
	"context"
	"fmt"
	"net/http/httptest"
	"time"

	"github.com/gravitational/trace"
	"github.com/jonboulle/clockwork"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/lib/auth"
)

func oktaSync(ctx context.Context, out *report) error {
	var small time.Duration
	for _, users := range []int{5000, 50_000} {
		// A fake clock passes the sync interval at once. Nothing that is timed waits on it.
		clock := clockwork.NewFakeClockAt(time.Now())
		err := withRig(ctx, "", auth.Config{Clock: clock}, func(r *rig) error {
			first, err := r.syncFrom(ctx, newOrg(users, 0))
			if err != nil {
				return trace.Wrap(err)
			}
			out.add(fmt.Sprintf("first sync of %d users, ms", users), millis(first))
			if small == 0 {
				small = first
				return nil
			}
			out.add("50000 users / 5000 users", float64(first)/float64(small))
			return trace.Wrap(r.syncAgain(ctx, clock, out))
		})
		if err != nil {
			return trace.Wrap(err)
		}
	}
	return nil
}

func newOrg(users, groups int) *standin.Okta {
	org := standin.NewOkta(clockwork.NewRealClock())
	org.Users = standin.OktaUsers(users)
	org.Groups = standin.OktaGroups(groups, org.Users)
	org.Accept(credential().Spec.Credentials.APIToken.Reveal())
	return org
}

// syncFrom times a new Okta plugin until its first sync is stored.
func (r *rig) syncFrom(ctx context.Context, org *standin.Okta) (time.Duration, error) {
	server := httptest.NewServer(org)
	r.closers = append(r.closers, server.Close)
	started := time.Now()
	_, err := r.proxy.CreatePlugin(ctx, request(0, types.PluginSpec{Type: "okta", Settings: org.Settings(server.URL)}))
	if err == nil {
		err = r.awaitSync(ctx, time.Time{})
	}
	return time.Since(started), trace.Wrap(err)
}

func (r *rig) awaitSync(ctx context.Context, after time.Time) error {
	for ; ; time.Sleep(2 * time.Millisecond) {
		plugin, err := r.proxy.GetPlugin(ctx, pluginName(0))
		if err != nil || plugin.Status.LastSync.After(after) {
			return trace.Wrap(err)
		}
		if plugin.Status.Message != "" {
			return trace.Errorf("%s", plugin.Status.Message)
		}
	}
}

func (r *rig) syncAgain(ctx context.Context, clock *clockwork.FakeClock, out *report) error {
	if err := r.settle(ctx); err != nil {
		return trace.Wrap(err)
	}
	before, err := r.revision(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	for range 9 {
		clock.Advance(time.Minute)
		time.Sleep(100 * time.Millisecond)
	}
	idle, err := r.revision(ctx)
	if err != nil {
		return trace.Wrap(err)
	}
	out.add("writes of any kind in nine idle minutes", float64(idle-before))

	last, started := clock.Now(), time.Now()
	clock.Advance(2 * time.Minute)
	if err := r.awaitSync(ctx, last); err != nil {
		return trace.Wrap(err)
	}
	out.add("unchanged second sync, ms", millis(time.Since(started)))
	written, err := r.cfg.Etcd.Get(ctx, layout.DefaultPrefix+"plugin_inventory/",
		clientv3.WithPrefix(), clientv3.WithMinModRev(before+1))
	if err == nil {
		out.add("inventory items that it wrote", float64(len(written.Kvs)))
	}
	return trace.Wrap(err)
}
