package rotation

import (
	"context"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/testonly/storetest"
	"github.com/plugsafe/plugsafe/lib/services"
)

// meddle is a person who acts at the worst moment.
func (s *simulation) meddle() {
	actions := []func(){s.edit, s.startNow, s.startAfterLeak, s.abandon}
	if s.account.Model.Overlaps() {
		actions = append(actions, s.rollBack, s.rollBack, s.rotateByHand)
	}
	pick(s, actions...)()
}

func (s *simulation) steer(action types.RotationAction, overlap time.Duration) {
	s.logf("PERSON: %s %v", action, overlap)
	s.tally["person: "+string(action)]++
	req := types.RotationRequest{Plugin: s.name, Action: action, Overlap: overlap}
	_, err := s.Plugins.SteerRotation(s.t.Context(), storetest.Tester, req)
	s.must(err)
}

func (s *simulation) startNow() { s.start(0) }

func (s *simulation) startAfterLeak() {
	s.oracle.overlap = time.Second
	s.start(time.Second)
}

// start is refused by the server unless the plugin is running.
func (s *simulation) start(overlap time.Duration) {
	if key, _ := s.newestKey(s.load()); key.Ended.IsZero() {
		s.oracle.swapsInDoubt = 0
		s.steer(types.RotationStart, overlap)
	}
}

func (s *simulation) abandon() { s.steer(types.RotationAbandon, 0) }

func (s *simulation) edit() {
	s.logf("PERSON: edit")
	stored := s.load().stored.Plugin
	edited := stored.Plugin
	edited.Metadata.Description += "."
	_, err := s.Plugins.UpdatePlugin(s.t.Context(), storetest.Tester, stored, services.PluginChange{Plugin: &edited})
	s.must(err)
}

func (s *simulation) rollBack() {
	try := func(_ context.Context, _ *services.StoredPlugin, _ string, credential types.Credential) error {
		for _, key := range s.account.Valid() {
			if key.Secret == credential.APIToken.Reveal() {
				return nil
			}
		}
		return errInjected
	}
	_, err := s.Credentials.RollBack(s.t.Context(), storetest.Tester, types.RollbackRequest{Plugin: s.name}, try)
	s.logf("PERSON: rollback: %v", err)
	if err == nil {
		s.tally["person: rollback"]++
	}
}

func (s *simulation) rotateByHand() {
	s.logf("PERSON: rotate by hand")
	s.tally["person: rotate"]++
	s.oracle.swapIsLost = false
	s.oracle.swapsInDoubt = 0
	_, err := s.Credentials.CreatePluginStaticCredentials(
		s.t.Context(), storetest.Tester, s.name, s.issue(), types.WriteOptions{})
	s.must(err)
}

// answerHold does as the status says. Only a swap may need that.
func (s *simulation) answerHold(snapshot *Snapshot) {
	if s.account.Model != types.RotationSwap {
		s.fail("it waits for a person: %s", snapshot.Hold.Message)
	}
	if key, _ := s.newestKey(snapshot); key.Ended.IsZero() {
		s.startNow()
		return
	}
	s.tally["locked out"]++
	s.rotateByHand()
}
