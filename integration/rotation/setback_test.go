package rotation

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/internal/testonly/keyvendor"
	"github.com/plugsafe/plugsafe/internal/testonly/testkit"
	"github.com/plugsafe/plugsafe/lib/auth"
	"github.com/plugsafe/plugsafe/lib/events"
)

func hasObstacle(r types.RotationStatus) bool { return r.Obstacle != "" }

// neverAccepting has the vendor reject all logins but those with secret.
func (w *world) neverAccepting(secret string) {
	w.vendor.Relay(func(call keyvendor.Call) error {
		if call.Secret != secret {
			return keyvendor.Failure(types.VendorRejected, 401)
		}
		return call.Serve()
	})
}

func TestACredentialThatNeverWorksIsWithdrawn(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, monthly)
	w.neverAccepting(s.pasted.Secret)
	s.steer(types.RotationStart, 0)
	w.Eventually(time.Minute, func() bool { return len(s.events(events.RotationFail)) > 0 })
	require.Contains(t, s.events(events.RotationFail)[0].Message, "did not work within 15m")
	w.Eventually(0, func() bool { return !s.ordered()[0].Ended.IsZero() })
	require.Equal(t, []string{"running"}, w.Statuses("p"))
	require.Equal(t, []string{"p-1"}, w.Credentials("p"))
}

func TestAFailingRotationBacksOffAndCanBeAbandoned(t *testing.T) {
	for _, model := range keyvendor.Models {
		t.Run(string(model), func(t *testing.T) {
			w := newWorld(t)
			s := w.run(model, monthly)
			w.failing(keyvendor.Make, keyvendor.Failure(types.VendorForbidden, 403))
			s.steer(types.RotationStart, 0)
			status := s.await(0, hasObstacle)
			require.Equal(t, types.StatusRunning, status.Code)
			require.Contains(t, status.Warning, "It must manage keys.")
			require.Equal(t, w.Clock.Now().Add(time.Minute), status.Rotation.Next)
			require.False(t, status.Rotation.NeedsPerson)

			s.steer(types.RotationAbandon, 0)
			status = s.await(0, func(r types.RotationStatus) bool { return r.Step == "" })
			require.Empty(t, status.Warning)
			require.Empty(t, w.Raw(layout.Candidates))
		})
	}
}

func TestAbandoningWithdrawsANewCredentialUnlessItMayBeTheOnlyOne(t *testing.T) {
	w := newWorld(t)
	mint := w.open("mint", &keyvendor.Account{Model: types.RotationMint})
	set := w.open("set", &keyvendor.Account{Model: types.RotationSet, Lag: time.Hour})
	for _, s := range []*subject{mint, set} {
		w.Run(s.request(monthly))
		s.steer(types.RotationStart, 0)
		s.await(0, func(r types.RotationStatus) bool { return r.Step == types.StepProve })
	}
	mint.steer(types.RotationAbandon, 0)
	mint.await(0, func(r types.RotationStatus) bool { return r.Step == "" && len(r.Ours) == 0 })
	require.Equal(t, []string{"key-1"}, mint.validIDs())

	_, err := w.Proxy.SteerRotation(t.Context(), types.RotationRequest{Plugin: "set", Action: types.RotationAbandon})
	require.ErrorContains(t, err, "cannot be abandoned")
}

func TestAPersonsCredentialWinsOverOneThatIsBeingProved(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, monthly)
	s.steer(types.RotationStart, 0)
	s.await(0, func(r types.RotationStatus) bool { return r.Step == types.StepProve })
	w.Rotate("p", s.Credential(s.Issue("new").Secret), types.WriteOptions{})
	s.await(0, func(r types.RotationStatus) bool { return r.Step == "" && len(r.Ours) == 0 })
	require.Equal(t, []string{"key-1", "key-3"}, s.validIDs())
}

func TestAPasswordThatWorksNowhereIsKeptAndTriedSparingly(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationSet, monthly)
	w.vendor.Relay(func(call keyvendor.Call) error {
		err := call.Serve()
		if call.Verb == keyvendor.Make {
			s.End("key-2")
		}
		return err
	})
	s.steer(types.RotationStart, 0)
	w.Eventually(10*time.Second, func() bool { return len(s.events(events.RotationFail)) > 0 })
	require.Contains(t, s.events(events.RotationFail)[0].Message, "both are kept")
	require.Equal(t, []string{"p-2", "p-1"}, w.Credentials("p"))
	w.WaitForStatus(0, "p", types.StatusUnauthorized, "")
}

func TestALockedOutPluginGoesOnWithAPersonsCredential(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationSwap, monthly)
	w.vendor.Relay(func(call keyvendor.Call) error {
		if err := call.Serve(); call.Verb != keyvendor.Make {
			return err
		}
		return noAnswer
	})
	s.steer(types.RotationStart, 0)
	w.WaitForStatus(0, "p", types.StatusUnauthorized, "") // At once: no time passes.
	_, err := w.Proxy.SteerRotation(t.Context(), types.RotationRequest{Plugin: "p", Action: types.RotationResume})
	require.ErrorContains(t, err, "give it a credential that works")

	w.vendor.Relay(nil)
	w.Rotate("p", s.Credential(s.Issue("new").Secret), types.WriteOptions{})
	w.WaitForStatus(0, "p", types.StatusRunning, "p-2")
	status := s.await(0, func(r types.RotationStatus) bool { return !r.NeedsPerson && !r.Next.IsZero() })
	require.Empty(t, status.Warning)
}

func TestDeletingAPluginInMidRotationSaysWhatStaysValid(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, monthly)
	s.steer(types.RotationStart, 0)
	s.await(0, func(r types.RotationStatus) bool { return r.Step == types.StepProve })
	require.NoError(t, w.Proxy.DeletePlugin(t.Context(), "p"))
	require.Contains(t, s.events(events.PluginDelete)[0].Message, s.ordered()[0].Name+" (ID key-2)")
	require.Empty(t, w.Raw("plugin"))
}

func TestARotationOutlivesAChangeOfTheStoresKeys(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, monthly)
	s.steer(types.RotationStart, 0)
	s.await(0, func(r types.RotationStatus) bool { return r.Step == types.StepProve })
	require.NoError(t, w.Admin.RotateKeys(t.Context(), func(types.KeyProgress) {}))
	w.Start()
	s.await(5*time.Second, func(r types.RotationStatus) bool { return r.Step == "" })
	require.Equal(t, []string{"key-2"}, s.validIDs())
}

// backUp returns the function that restores the backup.
func (w *world) backUp() (restore func()) {
	var backup bytes.Buffer
	require.NoError(w.t, w.Admin.Backup(w.t.Context(), &backup))
	return func() {
		w.Stop()
		_, err := w.Config.Etcd.Delete(w.t.Context(), layout.DefaultPrefix, clientv3.WithPrefix())
		require.NoError(w.t, err)
		require.NoError(w.t, auth.Restore(w.t.Context(), w.Config, bytes.NewReader(backup.Bytes())))
		w.Start()
	}
}

func TestARestoredTokenThatIsDeadShowsAtOnce(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationSwap, monthly)
	s.steer(types.RotationStart, 0)
	w.WaitForStatus(0, "p", types.StatusRunning, "p-2")
	restore := w.backUp()
	s.steer(types.RotationStart, 0)
	w.WaitForStatus(0, "p", types.StatusRunning, "p-3")
	restore()
	w.WaitForStatus(0, "p", types.StatusUnauthorized, "")
}

func TestRotatingNowAfterARestoreSaysWhatItSetsAside(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, monthly)
	s.await(0, func(r types.RotationStatus) bool { return !r.Next.IsZero() })
	w.backUp()()
	s.await(0, func(r types.RotationStatus) bool { return r.NeedsPerson })
	result, err := w.Proxy.SteerRotation(t.Context(), types.RotationRequest{Plugin: "p", Action: types.RotationStart})
	require.NoError(t, err)
	require.Contains(t, fmt.Sprint(result.Notices), "The store was restored")
}

func TestACallThatHangsDoesNotHoldUpAnotherPluginForLong(t *testing.T) {
	w := newWorld(t)
	stuck := w.run(types.RotationMint, monthly)
	other := stuck.request(monthly)
	other.Plugin.Metadata.Name = "other"
	other.Credentials[0] = testkit.Resource("", stuck.Credential(stuck.Issue("two").Secret))
	w.Run(other)
	hangs, release := make(chan struct{}), make(chan struct{})
	defer close(release)
	w.vendor.Relay(func(call keyvendor.Call) error {
		if call.Verb == keyvendor.Make && call.Secret == stuck.pasted.Secret {
			close(hangs)
			<-release
		}
		return call.Serve()
	})
	stuck.steer(types.RotationStart, 0)
	<-hangs
	(&subject{w: w, name: "other"}).steer(types.RotationStart, 0)
	w.WaitForStatus(time.Second, "other", types.StatusRunning, "other-2")
}

func TestAfterARestoreRotationWaitsForAPerson(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, monthly)
	s.await(0, func(r types.RotationStatus) bool { return !r.Next.IsZero() })
	w.backUp()()

	status := s.await(0, func(r types.RotationStatus) bool { return r.NeedsPerson })
	require.Contains(t, status.Warning, "The store was restored")
	s.await(day, func(r types.RotationStatus) bool { return r.Overdue })
	require.Empty(t, s.ordered())

	s.steer(types.RotationResume, 0)
	s.await(5*time.Second, func(r types.RotationStatus) bool { return !r.Last.IsZero() && r.Step == "" })
	require.Equal(t, []string{"key-2"}, s.validIDs())
}

// A copy of the data directory goes back with no server to see it.
func TestAStoreThatWentBackUnseenIsFoundOutAtTheVendor(t *testing.T) {
	for _, model := range []types.RotationModel{types.RotationMint, types.RotationSwap} {
		t.Run(string(model), func(t *testing.T) {
			w := newWorld(t)
			policy := monthly
			policy.RevokePasted = false
			s := w.run(model, policy)
			s.await(0, func(r types.RotationStatus) bool { return !r.Next.IsZero() })
			copied := w.Raw("plugin")
			s.rotate()
			w.Stop()
			_, err := w.Config.Etcd.Delete(t.Context(), layout.DefaultPrefix+"plugin", clientv3.WithPrefix())
			require.NoError(t, err)
			for key, value := range copied {
				w.PutRaw(key, value)
			}
			w.Start()

			status := s.await(day, hasObstacle)
			require.Equal(t, model.Overlaps(), status.Rotation.NeedsPerson)
			require.Len(t, s.ordered(), 1)
			require.Empty(t, s.Misuse())
			require.Contains(t, s.validIDs(), "key-2")
		})
	}
}

func TestADamagedRecordOfRotationsStopsThemAndNotThePlugin(t *testing.T) {
	w := newWorld(t)
	s := w.run(types.RotationMint, monthly)
	s.rotate()
	w.PutRaw(layout.Rotations+"p", "garbage")
	w.Start()
	status := s.await(0, func(r types.RotationStatus) bool { return r.NeedsPerson })
	require.Equal(t, types.StatusRunning, status.Code)
	require.Contains(t, status.Warning, "was damaged")
	s.rotate()
}
