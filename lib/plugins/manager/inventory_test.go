package manager_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/standin"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// org is an Okta plugin that syncs once for each restart, and not in between.
type org struct {
	*testkit.World
	users []standin.OktaUser
}

func newOrg(t *testing.T, users int) org {
	o := org{World: testkit.New(t), users: standin.OktaUsers(1000)}
	o.Okta.Update(func() { o.Okta.Users, o.Okta.Groups = o.users[:users], nil })
	req := o.Request("okta", o.Okta.Vendor, "token")
	req.Plugin.Spec.Settings["sync_interval"] = "1000h"
	o.Run(req)
	o.Inventory(0, "okta", time.Time{})
	return o
}

// syncAfter lets time pass, has the org list users from one up to another, and returns the inventory's size.
func (o org) syncAfter(d time.Duration, from, to int) int {
	o.Stop()
	before := o.Clock.Now()
	o.Clock.Advance(d)
	o.Okta.Update(func() { o.Okta.Users = o.users[from:to] })
	o.Start()
	return len(o.Inventory(0, "okta", before))
}

func (o org) held() []types.HeldDeletion { return o.Plugin("okta").Status.HeldDeletions }

func TestOnlyOverHalfOfTwentyOrMoreIsHeld(t *testing.T) {
	for _, c := range []struct{ had, listed, want int }{{19, 0, 0}, {20, 10, 10}, {20, 9, 20}, {150, 0, 150}} {
		o := newOrg(t, c.had)
		require.Equal(t, c.want, o.syncAfter(time.Minute, 0, c.listed), "%+v", c)
		require.Equal(t, c.want != c.listed, len(o.held()) == 1)
	}
}

func TestALargeDeletionWaitsUntilSyncsHaveAgreedForAnHour(t *testing.T) {
	o := newOrg(t, 150)
	require.Equal(t, 150, o.syncAfter(time.Minute, 0, 0))
	status := o.Plugin("okta").Status
	require.Equal(t, types.StatusRunning, status.Code)
	require.Contains(t, status.Warning, "150 of 150 items of kind user")
	require.Equal(t, 150, o.syncAfter(50*time.Minute, 0, 5), "other items are missing, so the hour starts over")
	require.Equal(t, 150, o.syncAfter(50*time.Minute, 0, 5))
	require.Equal(t, 5, o.syncAfter(10*time.Minute, 0, 5))
	require.Empty(t, o.Plugin("okta").Status.Warning)

	var story []string
	for _, event := range o.Events(types.EventQuery{Type: "plugin.inventory.*"}) {
		story = append(story, event.Type+" "+event.Details["count"])
	}
	require.Equal(t, []string{events.InventoryHold + " 150", events.InventoryDelete + " 145"}, story)
}

func TestAListThatComesBackEndsTheHold(t *testing.T) {
	o := newOrg(t, 150)
	o.syncAfter(time.Minute, 0, 0)
	require.Equal(t, 150, o.syncAfter(time.Minute, 0, 150))
	require.Empty(t, o.held())
	require.Equal(t, 150, o.syncAfter(2*time.Hour, 0, 0), "the earlier hold counts for nothing")
}

func TestAdditionsGoOnAndDoNotOutvoteAHold(t *testing.T) {
	o := newOrg(t, 150)
	require.Equal(t, 550, o.syncAfter(time.Minute, 150, 550))
	require.Equal(t, 600, o.syncAfter(time.Minute, 150, 600))
	require.Equal(t, 450, o.syncAfter(time.Hour, 150, 600))
}

func TestAPersonsConsentCoversOneDeletionOnce(t *testing.T) {
	o, ctx := newOrg(t, 150), t.Context()
	o.syncAfter(time.Minute, 0, 10)
	stale := o.held()[0].ID
	o.syncAfter(time.Minute, 0, 0)
	require.True(t, trace.IsCompareFailed(o.Proxy.AcceptDeletions(ctx, "okta", []string{stale})))

	registry := prometheus.NewRegistry()
	o.Config.Metrics = registry
	o.syncAfter(time.Minute, 0, 0)
	o.Config.Metrics = nil
	requireGauge(t, registry, "plugsafe_inventory_deletions_held", 150)
	revision := o.Plugin("okta").Metadata.Revision
	require.NoError(t, o.Proxy.AcceptDeletions(ctx, "okta", []string{o.held()[0].ID}))
	o.Eventually(0, func() bool { return len(o.held()) == 0 })
	require.Empty(t, o.Inventory(0, "okta", time.Time{}))
	require.Equal(t, revision, o.Plugin("okta").Metadata.Revision)
	require.Equal(t, "proxy", o.Events(types.EventQuery{Type: events.InventoryAccept})[0].User)

	o.syncAfter(time.Minute, 0, 150)
	require.Equal(t, 150, o.syncAfter(time.Minute, 0, 0))
}

func TestNoCredentialIsRetiredForOneThatSeesFewerItems(t *testing.T) {
	o := newOrg(t, 150)
	o.Okta.Update(func() { o.Okta.Users = nil })
	o.Rotate("okta", o.Okta.Accept("narrow"), types.WriteOptions{RetireAfter: time.Minute})
	o.Eventually(0, func() bool { return len(o.held()) == 1 })
	o.syncAfter(10*time.Minute, 0, 0)
	o.syncAfter(10*time.Minute, 0, 0)
	require.Len(t, o.Credentials("okta"), 2)

	o.syncAfter(time.Minute, 0, 150)
	o.Eventually(time.Minute, func() bool { return len(o.Credentials("okta")) == 1 })
}

func TestAHostsOwnLoopIsHeldAndBoundedToo(t *testing.T) {
	envs := make(chan *plugins.Env, 1)
	w := testkit.New(t, custom(func(_ context.Context, env *plugins.Env) error {
		envs <- env
		return nil
	}))
	w.Run(customRequest("p", "token"))
	env, ctx := <-envs, t.Context()
	items := make([]types.InventoryItem, 30)
	for i := range items {
		items[i] = types.InventoryItem{Kind: "host", ID: fmt.Sprint(i)}
	}
	require.NoError(t, env.ReplaceInventory(ctx, items))
	require.NoError(t, env.ReplaceInventory(ctx, nil))
	require.ErrorContains(t, env.ReplaceInventory(ctx, []types.InventoryItem{{Kind: "host"}}), "without an ID")
	large := types.InventoryItem{Kind: "host", ID: "1", Name: strings.Repeat("x", 70_000)}
	require.ErrorContains(t, env.ReplaceInventory(ctx, []types.InventoryItem{large}), "64 KiB")
	w.AwaitStatus(0, "p", func(s types.PluginStatus) bool { return len(s.HeldDeletions) == 1 })
	require.Len(t, w.Inventory(0, "p", time.Time{}), 30)
}

func TestASyncThatKeepsFailingIsNeverRunningHoweverLongItTakes(t *testing.T) {
	w := testkit.New(t)
	isMembers := func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, "/00g2/users") }
	w.Okta.Intercept(isMembers, standin.Answer(http.StatusOK, `[{}]`))
	w.Create(w.Request("okta", w.Okta.Vendor, "token"))
	require.Contains(t, w.WaitForStatus(0, "okta", types.StatusError, "").Message, "no ID")
	before := len(w.Statuses("okta"))

	var slowSyncs atomic.Int64
	w.Okta.Before(func(r *http.Request) {
		if isMembers(r) {
			w.Clock.Advance(10 * time.Minute)
			time.Sleep(20 * time.Millisecond) // So that the manager sees the time pass in mid-sync.
			slowSyncs.Add(1)
		}
	})
	w.Start()
	w.Eventually(time.Second, func() bool { return slowSyncs.Load() > 3 })
	require.Len(t, w.Statuses("okta"), before)
}
