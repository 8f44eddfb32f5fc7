package rotation

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/keyvendor"
	"github.com/plugsafe/plugsafe/lib/events"
)

var longOverlap = types.RotationPolicy{Every: 30 * day, AtVendor: true, RevokePasted: true}

func TestEachStepIsAudited(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationRegister, monthly)
	s.rotate()
	request := s.events(events.RotationRequest)[0].Details["request"]
	var steps []string
	for _, event := range s.events(events.RotationStep) {
		require.Equal(t, request, event.Details["request"])
		steps = append(steps, event.Details["step"])
	}
	require.Equal(t, []string{"intend", "make", "prove", "switch", "revoke"}, steps)
	require.Equal(t, "p-1", s.events(events.CredentialsRevoke)[0].Name)
}

func TestNothingIsRevokedUntilThePluginHasSyncedOnTheNewCredential(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, monthly)
	finishSync := make(chan struct{})
	w.vendor.Relay(func(call keyvendor.Call) error {
		if call.Verb == keyvendor.Sync && call.Secret != s.pasted.Secret {
			<-finishSync
		}
		return call.Serve()
	})
	s.switchOver()
	w.Pass(time.Hour, time.Minute)
	valid := s.validIDs()
	close(finishSync)
	require.Len(t, valid, 2)
	s.await(0, func(r types.RotationStatus) bool { return r.Step == "" })
	require.Equal(t, []string{"key-2"}, s.validIDs())
}

func TestARejectionInTheOverlapFallsBackAndRevokesNothing(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, longOverlap)
	s.switchOver()
	w.Inventory(0, "p", s.status().Rotation.Last.Add(-time.Second))
	s.End("key-2") // The plugin is idle, so only the last check can notice.
	w.WaitForStatus(time.Hour, "p", types.StatusDegraded, "p-1")
	w.Pass(3*day, 3*time.Hour)
	status := s.status()
	require.Equal(t, types.StepOverlap, status.Rotation.Step)
	require.Contains(t, status.Rotation.Obstacle, "plugsafe rollback p")
	require.Empty(t, s.events(events.RotationFail), "nothing may suggest revoking the one that works")
	require.Equal(t, []string{"key-1"}, s.validIDs())
}

func TestANewCredentialThatSomeServersStillRefuseIsNoTrouble(t *testing.T) {
	for _, model := range keyvendor.Models {
		t.Run(string(model), func(t *testing.T) {
			w := newWorld(t)
			s := w.run(model, monthly)
			var refused atomic.Bool
			w.vendor.Relay(func(call keyvendor.Call) error {
				if call.Verb == keyvendor.Sync && call.Secret != s.pasted.Secret && !refused.Swap(true) {
					return keyvendor.Failure(types.VendorRejected, 401)
				}
				return call.Serve()
			})
			s.steer(types.RotationStart, 0)
			w.Eventually(100*time.Millisecond, refused.Load)
			refusedAt := w.Clock.Now()
			w.Inventory(100*time.Millisecond, "p", refusedAt.Add(2*time.Second))
			w.WaitForStatus(0, "p", types.StatusRunning, "p-2")
			require.Equal(t, []string{"running"}, w.Statuses("p"))
		})
	}
}

func TestARollbackRevokesTheNewCredentialAndPutsOffTheNext(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, longOverlap)
	w.Clock.Advance(30 * day)
	s.await(time.Second, func(r types.RotationStatus) bool { return r.Step == types.StepOverlap })
	_, err := w.Proxy.RollBack(t.Context(), types.RollbackRequest{Plugin: "p"})
	require.NoError(t, err)
	status := s.await(0, func(r types.RotationStatus) bool { return r.Step == "" && len(r.Ours) == 0 })
	require.Equal(t, []string{"key-1"}, s.validIDs())
	require.Equal(t, w.Clock.Now().Add(day), status.Rotation.Next)
}

func TestARollbackIsRefusedOnceTheRevocationMayBeOnItsWay(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, monthly)
	rollBack := func() error {
		_, err := w.Proxy.RollBack(t.Context(), types.RollbackRequest{Plugin: "p", DryRun: true})
		return err
	}
	w.failing(keyvendor.Revoke, keyvendor.Failure(types.VendorForbidden, 403))
	s.switchOver()
	s.await(time.Minute, func(r types.RotationStatus) bool { return r.Obstacle != "" })
	w.Eventually(0, func() bool { return rollBack() == nil })

	w.failing(keyvendor.Revoke, noAnswer)
	s.await(time.Minute, func(r types.RotationStatus) bool { return strings.Contains(r.Obstacle, "unreachable") })
	require.ErrorContains(t, rollBack(), "too late")

	w.vendor.Relay(nil)
	s.await(time.Hour, func(r types.RotationStatus) bool { return r.Step == "" })
	require.Equal(t, []string{"p-2"}, w.Credentials("p"))
	require.Len(t, s.events(events.RotationFail), 2, "a failure that repeats is reported once")
}

func TestAPastedCredentialIsLeftToAPersonUntilTheyConsent(t *testing.T) {
	w := newWorld(t)
	policy := monthly
	policy.RevokePasted = false
	s := w.run(types.RotationMint, policy)
	status := s.rotate()
	require.Contains(t, status.Warning, "Credential p-1 is still valid at the vendor, as ID key-1.")
	pasted := types.VendorCredential{ID: "key-1", Name: "by hand", Credential: "p-1"}
	require.Equal(t, []types.VendorCredential{pasted}, status.Rotation.Others)
	s.rotate()
	require.Equal(t, []string{"key-1", "key-3"}, s.validIDs())

	s.edit(monthly)
	s.await(time.Minute, func(r types.RotationStatus) bool { return r.Step == "" && len(r.Others) == 0 })
	require.Equal(t, []string{"key-3"}, s.validIDs())
	require.Empty(t, s.status().Warning)
}

func TestAPastedCredentialThatAnotherResemblesIsNotGuessedAt(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, monthly)
	s.Issue("our")
	require.Contains(t, s.rotate().Warning, "It could be any of 2 there.")

	s.End("key-1") // Now only someone else's looks like it.
	require.Empty(t, s.rotate().Warning)
	require.Equal(t, []string{"key-2", "key-4"}, s.validIDs())
}

func TestASecretThatAnotherPluginHasTooIsNeverEnded(t *testing.T) {
	for _, model := range []types.RotationModel{types.RotationMint, types.RotationSet} {
		t.Run(string(model), func(t *testing.T) {
			w := newWorld(t)
			s := w.run(model, monthly)
			other := s.request(types.RotationPolicy{})
			other.Plugin.Metadata.Name = "other"
			w.Run(other)
			s.steer(types.RotationStart, 0)
			status := s.await(time.Second, func(r types.RotationStatus) bool { return r.Obstacle != "" })
			require.Contains(t, status.Warning, "Plugin other has the same secret")
			require.Contains(t, s.validIDs(), "key-1")
		})
	}
}

func TestALeakCutsTheOverlapShortAndShowsWhatTheThiefMade(t *testing.T) {
	w := newWorld(t)
	policy := longOverlap
	policy.Window = fmt.Sprintf("%.3s 09:00-10:00 UTC", w.Clock.Now().Add(3*day).Weekday())
	s := w.run(types.RotationMint, policy)
	s.switchOver()
	thiefs := s.Issue("bad")
	s.steer(types.RotationStart, time.Second)
	status := s.await(time.Second, func(r types.RotationStatus) bool { return r.Step == "" })
	require.Equal(t, []string{thiefs.ID, "key-4"}, s.validIDs())
	for _, revoked := range s.events(events.CredentialsRevoke) {
		require.Equal(t, status.Rotation.Request, revoked.Details["request"], "whoever asked sees %s go", revoked.Name)
	}
	require.Equal(t, []types.VendorCredential{{ID: thiefs.ID, Name: "by hand"}}, status.Rotation.Others)
}

func TestAThiefCannotStopAPersonsRotationByCopyingAName(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationRegister, monthly)
	s.rotate()
	lookAlike := s.Issue("bad")
	s.Rename(lookAlike.ID, s.ordered()[0].Name+"x")
	status := s.rotate()
	require.Equal(t, []string{lookAlike.ID, "key-4"}, s.validIDs())
	require.Equal(t, lookAlike.ID, status.Rotation.Others[0].ID)
	require.Contains(t, fmt.Sprint(s.events(events.RotationStep)), "unknown here")
}
