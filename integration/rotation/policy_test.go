package rotation

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/keyvendor"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/events"
)

func TestAnyTypesCredentialBecomesOverdueOnceAndSlackSaysSo(t *testing.T) {
	w := newWorld(t)
	w.Run(w.Request("slack", w.Slack.Vendor, "xoxb-token"))
	req := w.Request("hook", w.Webhook, "token")
	req.Plugin.Spec.Settings["events"] = testkit.News
	req.Plugin.Spec.Rotation = &types.RotationPolicy{Every: 10 * day}
	w.Run(req)
	status := w.Plugin("hook").Status
	require.Equal(t, types.RotationStatus{Next: status.CredentialCreated.Add(10 * day)}, status.Rotation)

	status = w.AwaitStatus(day, "hook", func(s types.PluginStatus) bool { return s.Rotation.Overdue })
	require.Equal(t, types.StatusRunning, status.Code)
	require.Contains(t, status.Warning, "Credential hook-1 is overdue")
	w.Eventually(time.Second, func() bool { return strings.Contains(fmt.Sprint(w.Slack.Received()), "overdue") })

	w.Start()
	w.Pass(3*day, day)
	require.Len(t, w.Events(types.EventQuery{Type: events.CredentialsOverdue}), 1)
	w.Rotate("hook", w.Webhook.Accept("another token"), types.WriteOptions{})
	status = w.WaitForStatus(time.Second, "hook", types.StatusRunning, "hook-2")
	require.False(t, status.Rotation.Overdue)
	require.Empty(t, status.Warning)
}

func TestTurningItOnIsCheckedAndSaysWhatAThiefCouldDo(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, types.RotationPolicy{})
	turnOn := types.PluginRequest{Plugin: s.request(monthly).Plugin}

	w.failing(keyvendor.List, keyvendor.Failure(types.VendorForbidden, 403))
	_, err := w.Proxy.UpdatePlugin(t.Context(), turnOn)
	var failure *types.VendorError
	require.ErrorAs(t, err, &failure)
	require.Equal(t, "It must manage keys.", failure.Hint)
	require.Nil(t, w.Plugin("p").Spec.Rotation)

	w.vendor.Relay(nil)
	result, err := w.Proxy.UpdatePlugin(t.Context(), turnOn)
	require.NoError(t, err)
	require.Equal(t, []string{"spec.rotation"}, result.Edited)
	require.Contains(t, result.Notices[0], "A thief could make keys.")
}

func TestWhatCannotRotateSaysSo(t *testing.T) {
	w := newWorld(t)
	okta := w.Request("okta", w.Okta.Vendor, "token")
	okta.Plugin.Spec.Rotation = &monthly
	_, err := w.Proxy.CreatePlugin(t.Context(), okta)
	require.ErrorContains(t, err, "cannot rotate a credential of kind api_token")

	swap := w.open("swap", &keyvendor.Account{Model: types.RotationSwap})
	_, err = w.Proxy.CreatePlugin(t.Context(), swap.request(types.RotationPolicy{AtVendor: true}))
	require.ErrorContains(t, err, "rotation.allow_swap")
	w.Run(swap.request(types.RotationPolicy{}))
	_, err = w.Proxy.SteerRotation(t.Context(), types.RotationRequest{Plugin: "swap", Action: types.RotationStart})
	require.ErrorContains(t, err, "rotation.allow_swap")

	w.ConnectSlack("slack")
	slack := w.Plugin("slack")
	slack.Spec.Rotation = &types.RotationPolicy{Every: day}
	_, err = w.Proxy.UpdatePlugin(t.Context(), types.PluginRequest{Plugin: slack})
	require.ErrorContains(t, err, "connected by OAuth")
}

func TestAClientThatKnowsNoPolicyLeavesItAlone(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, monthly)
	edited := w.Plugin("p")
	edited.Spec.Rotation = nil
	edited.Metadata.Description = "edited"
	_, err := w.Proxy.UpdatePlugin(t.Context(), types.PluginRequest{Plugin: edited})
	require.NoError(t, err)
	require.Equal(t, &monthly, w.Plugin("p").Spec.Rotation)

	s.edit(types.RotationPolicy{})
	require.Nil(t, w.Plugin("p").Spec.Rotation)
	s.await(0, func(r types.RotationStatus) bool { return r.Next.IsZero() })
}

func TestApplyIgnoresTheFirstCredentialOnceItHasASuccessor(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, monthly)
	s.rotate()
	result, err := w.Proxy.ApplyPlugin(t.Context(), s.request(monthly))
	require.NoError(t, err)
	require.False(t, result.Changed())
	require.Contains(t, result.Notices[0], "is ignored")

	elsewhere := w.open("elsewhere", &keyvendor.Account{Model: types.RotationMint}).request(monthly)
	elsewhere.Plugin.Metadata.Name = "p"
	result, err = w.Proxy.ApplyPlugin(t.Context(), elsewhere)
	require.NoError(t, err)
	require.Equal(t, []string{"p-3"}, result.Added)
	require.Contains(t, fmt.Sprint(result.Notices), s.ordered()[0].Name, "it stays valid where it was made")
	status := w.WaitForStatus(0, "p", types.StatusRunning, "p-3")
	require.Empty(t, status.Rotation.Ours)
}

func TestTheScheduleSurvivesRestartsAndKeepsToItsWindow(t *testing.T) {
	w := newWorld(t)
	policy := monthly
	policy.Overlap = 7 * time.Hour
	policy.Window = "Tue 09:00-15:00 UTC"
	s := w.run(types.RotationMint, policy)
	created := s.status().CredentialCreated
	next := s.await(0, func(r types.RotationStatus) bool { return !r.Next.IsZero() }).Rotation.Next
	require.WithinRange(t, next, created.Add(21*day), created.Add(30*day))
	require.Equal(t, time.Tuesday, next.Weekday())

	w.Clock.Advance(w.Clock.Until(next) - time.Minute)
	w.Start()
	w.Inventory(0, "p", created)
	require.Equal(t, next, s.status().Rotation.Next)
	require.Empty(t, s.ordered())

	w.Clock.Advance(time.Minute)
	status := s.await(time.Second, func(r types.RotationStatus) bool { return !r.RevokeAt.IsZero() })
	nextOpening := next.Truncate(day).Add(7*day + 9*time.Hour)
	require.Equal(t, nextOpening, status.Rotation.RevokeAt, "the overlap ends after the window has closed")
	w.Pass(6*day, 6*time.Hour)
	require.Len(t, s.Valid(), 2)
	w.Clock.Advance(w.Clock.Until(nextOpening))
	s.await(time.Second, func(r types.RotationStatus) bool { return r.Step == "" })
	require.Equal(t, []string{"key-2"}, s.validIDs())
	require.Empty(t, s.events(events.CredentialsOverdue))
	require.Greater(t, s.Valid()[0].Expires.Sub(next), 2*policy.Every)
}

func TestACredentialIsRotatedBeforeItsOwnExpiry(t *testing.T) {
	w := newWorld(t)
	s := w.open("p", &keyvendor.Account{Model: types.RotationSwap})
	req := s.request(monthly)
	req.Credentials[0].Metadata.Expires = w.Clock.Now().Add(3 * day)
	w.Run(req)
	status := s.await(0, func(r types.RotationStatus) bool { return !r.Next.IsZero() })
	require.Equal(t, w.Clock.Now().Add(2*day), status.Rotation.Next)
}
