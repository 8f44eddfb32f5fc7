//go:build faults

package faults

import (
	"slices"
	"testing"
	"time"

	"github.com/gravitational/trace"
	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// subject is a plugin whose first rotation runs into a trap.
type subject struct {
	*system
	account  account
	trap     *trap
	plugin   string
	settings map[string]string
}

func (p *subject) request(every time.Duration) types.PluginRequest {
	policy := types.RotationPolicy{
		Every: every, AtVendor: true, Overlap: time.Second, RevokePasted: true, AllowSwap: true,
	}
	return types.PluginRequest{Plugin: types.Plugin{
		Metadata: types.Metadata{Name: p.plugin},
		Spec:     types.PluginSpec{Type: p.account.Type, Settings: p.settings, Rotation: &policy},
	}}
}

func (p *subject) rotateEvery(every time.Duration) {
	req := p.request(every)
	req.Options.NoCheck = true // The credential may be in the middle of being replaced.
	_, err := p.proxy.UpdatePlugin(p.t.Context(), req)
	require.NoError(p.t, err, p.plugin)
}

func (p *subject) status() types.PluginStatus {
	plugin, err := p.admin.GetPlugin(p.t.Context(), p.plugin)
	require.NoError(p.t, err)
	return plugin.Status
}

// events returns the plugin's events of one type, or of all if that is empty.
func (p *subject) events(eventType string) (found []types.Event) {
	for event, err := range services.All(func(page types.Page) ([]types.Event, string, error) {
		return p.admin.SearchEvents(p.t.Context(), types.EventQuery{Plugin: p.plugin, Type: eventType, Page: page})
	}) {
		require.NoError(p.t, err)
		found = append(found, event)
	}
	return found
}

func (p *subject) isReconciled() bool {
	return slices.ContainsFunc(p.events(events.RotationStep), func(event types.Event) bool {
		return event.Details["step"] == string(types.StepReconcile)
	})
}

// lostItsSwap is the one way in which a plugin may be locked out.
func (p *subject) lostItsSwap() bool {
	return p.account.model == types.RotationSwap && p.trap.moment == afterMake && p.trap.lose.Load()
}

// awaitRest returns once the plugin has worked since the given time, and the vendor
// holds nothing that is still to be revoked.
func (p *subject) awaitRest(since time.Time) {
	var status types.PluginStatus
	defer func() {
		if p.t.Failed() {
			p.t.Logf("Its status: %+v", status)
			for _, event := range slices.Backward(p.events("")) {
				p.t.Log(event.Time.Format(time.TimeOnly), event.Type, event.Name, event.Message)
			}
		}
	}()
	p.await(p.plugin+" comes to rest", func() bool {
		status = p.status()
		if p.lostItsSwap() {
			return status.Rotation.NeedsPerson
		}
		// A set or a swap that never arrived is waited for longer than this test runs.
		mayWait := !p.account.model.Overlaps() && status.Rotation.Step == types.StepReconcile
		isIdle := status.Rotation.Step == "" || mayWait
		works := status.Code == types.StatusRunning && status.LastSync.After(since)
		return isIdle && works && slices.Equal(p.account.ours(), []string{p.stored(status.Credential)})
	})
}

// stored returns what the vendor should hold of a stored credential.
func (p *subject) stored(name string) string {
	record, err := p.admin.GetPluginStaticCredentials(p.t.Context(), name)
	if !trace.IsNotFound(err) { // It may just have been replaced.
		require.NoError(p.t, err)
	}
	return asHeld(record.Spec.Credentials)
}

func (p *subject) check(t *testing.T) {
	p.account.verify(t)
	if p.lostItsSwap() {
		require.NotEmpty(t, p.events(events.RotationFail), "nobody was alerted")
		require.Len(t, p.account.made(), 1)
		return
	}
	for _, event := range p.events(events.PluginStatus) {
		code := types.StatusCode(event.Details["status"])
		require.NotContains(t, []types.StatusCode{types.StatusUnauthorized, types.StatusDegraded}, code, event.Message)
	}
	if p.account.model != types.RotationSwap { // A swap that never arrived is left to a person in the end.
		require.False(t, p.status().Rotation.NeedsPerson)
	}
	neverArrived := !p.account.model.Overlaps() && p.trap.moment == beforeMake && p.trap.lose.Load()
	stillOnPasted := slices.Contains(p.account.ours(), asHeld(p.account.pasted))
	require.Equal(t, neverArrived, stillOnPasted, "whether the first credential is still valid")
}
