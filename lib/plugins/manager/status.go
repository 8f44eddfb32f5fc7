package manager

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// verdict is a status code with its message.
type verdict struct {
	code    types.StatusCode
	message string
}

// verdict is nil while the first answer on a credential is awaited. The status
// then stays as it is, so that a rotation or a restart makes no noise.
func (s *supervisor) verdict(wanted *match) *verdict {
	if s.view.plugin.Paused {
		return whilePaused
	}
	if s.view.obstacle != nil {
		return s.view.obstacle
	}
	excuse := s.excuse()
	if excuse.pauses() {
		return nil
	}
	if excuse == notRegistered && len(s.view.matches) == 1 {
		return &verdict{code: types.StatusStarting, message: "The plugin starts once the vendor accepts its key."}
	}
	if wanted == nil {
		return s.allRejected()
	}
	if s.isRunning() && s.active.refusal != nil {
		return refused(s.active.refusal, "The event is held and tried again, and later ones go on.")
	}
	if failure := s.setback.failureOf(wanted.job); failure != nil {
		return failing(failure)
	}
	if !s.isRunning() || s.awaitsWork() {
		return nil
	}
	if doubt := s.doubt(); doubt != nil && !s.workedBefore(wanted) {
		return refused(doubt, "Real events are still tried, and none has been accepted yet.")
	}
	if wanted != s.view.newest() && excuse == noExcuse {
		return s.fallenBackTo(wanted)
	}
	if s.view.damagedNewest != "" {
		return &verdict{code: types.StatusDegraded, message: fmt.Sprintf(
			"Running on %s instead of %s, which is damaged.", wanted.name, s.view.damagedNewest)}
	}
	return &verdict{code: types.StatusRunning}
}

func (s *supervisor) allRejected() *verdict {
	newest := s.view.newest()
	cause := s.rejections.cause(newest.job)
	message := fmt.Sprintf("No credential works; the newest is %s. %s", newest.name, advice(cause))
	if s.view.plugin.Credentials.OAuth {
		message = cause.Message + " Connect the plugin again."
	}
	return &verdict{code: types.StatusUnauthorized, message: message}
}

func (s *supervisor) fallenBackTo(older *match) *verdict {
	newest := s.view.newest()
	cause := s.rejections.cause(newest.job)
	return &verdict{code: types.StatusDegraded, message: fmt.Sprintf(
		"Running on %s instead of %s. %s Add a credential that works, or delete %s.",
		older.name, newest.name, cause.Message, newest.name)}
}

func failing(failure *types.VendorError) *verdict {
	if failure.Reason == types.VendorUnreachable {
		return &verdict{code: types.StatusUnreachable, message: advice(failure)}
	}
	return &verdict{code: types.StatusError, message: advice(failure)}
}

func refused(refusal *types.VendorError, consequence string) *verdict {
	return &verdict{code: types.StatusError, message: advice(refusal) + " " + consequence}
}

func advice(failure *types.VendorError) string {
	return strings.TrimSpace(failure.Message + " " + failure.Hint)
}

// publishStatus stores the status if it has changed, with the events that go with the change.
func (s *supervisor) publishStatus(ctx context.Context, wanted *match) error {
	plugin := s.view.plugin
	verdict := s.verdict(wanted)
	if plugin.Damaged {
		return nil
	}
	if verdict == nil {
		return trace.Wrap(cmp.Or(s.countBacklogWhileUndecided(ctx), s.publishRotationAlone(ctx)))
	}
	if err := s.countBacklog(ctx, verdict.code); err != nil {
		return trace.Wrap(err)
	}
	s.countWork(verdict.code)
	update := s.prepareUpdate(verdict, wanted)
	sameStatus := reflect.DeepEqual(update.Status, plugin.Status)
	sameProgress := reflect.DeepEqual(update.Progress, plugin.Progress)
	if sameStatus && sameProgress && !s.countIsWorthAWrite() {
		return nil
	}
	update.Progress = s.withCount(update.Progress)
	if err := s.fleet.store.State.SetStatus(ctx, plugin, update); err != nil {
		return trace.Wrap(err)
	}
	s.view = s.view.withStatus(update)
	s.released = nil
	s.logChange(plugin.Status, update.Status)
	return nil
}

func (s *supervisor) prepareUpdate(verdict *verdict, wanted *match) services.StatusUpdate {
	plugin := s.view.plugin
	update := services.StatusUpdate{Status: s.describe(verdict, wanted)}
	if deservesEvent(plugin.Status, update.Status) {
		update.Events = append(update.Events, s.statusEvent(update.Status))
	}
	update.Progress = plugin.Progress
	update.Progress.FailedAtWork = s.failedAtWork
	if _, ended := s.precedent.State(); ended {
		update.Progress.PagesFail = true
	}
	if s.isRunning() && wanted.needsRegistering {
		update.Progress.Registered = max(update.Progress.Registered, wanted.job.sequence)
	}
	s.trackIncident(&update)
	s.reportDeletions(&update)
	s.warnOfExpiry(&update, wanted)
	s.describeRotation(&update, verdict, wanted)
	update.Status.Warning = s.warning(update.Status)
	return update
}

// describe returns the status that goes with verdict, but for its warning.
func (s *supervisor) describe(verdict *verdict, wanted *match) types.PluginStatus {
	old := s.view.plugin.Status
	status := types.PluginStatus{
		Code:     verdict.code,
		Message:  verdict.message,
		Since:    old.Since,
		LastSync: s.lastSync,
	}
	if status.Code != old.Code {
		status.Since = s.fleet.clock.Now().UTC()
	}
	if len(s.stock.counts) > 0 {
		status.Inventory = s.stock.counts
	}
	status.HeldDeletions = s.stock.held
	s.describeDeliveries(&status)
	status.RetireAt = s.retireAt()
	status.Restart = s.answeredRestart(status.Code)
	status.NewestCredential = s.view.newestName()
	if wanted != nil {
		status.Credential = wanted.name
		status.CredentialCreated = wanted.created
		status.CredentialExpires = wanted.expires
	}
	return status
}

// deservesEvent holds for a new code, and for another fall-back than the one before.
func deservesEvent(old, status types.PluginStatus) bool {
	if status.Code == types.StatusPaused {
		return false // The request has an event, and this one would pass for trouble.
	}
	if status.Code != old.Code {
		return true
	}
	otherCredentials := status.Credential != old.Credential || status.NewestCredential != old.NewestCredential
	return status.Code == types.StatusDegraded && otherCredentials
}

func (s *supervisor) statusEvent(status types.PluginStatus) types.Event {
	details := map[string]string{"status": string(status.Code)}
	if status.Credential != "" {
		details["credential"] = status.Credential
	}
	if status.NewestCredential != status.Credential {
		details["rejected"] = status.NewestCredential
	}
	return s.fleet.event(s.view.plugin, types.Event{
		Type:    events.PluginStatus,
		Success: status.Code == types.StatusRunning,
		Message: status.Message,
		Details: details,
	})
}

func (s *supervisor) logChange(old, status types.PluginStatus) {
	ordinaryStart := old.Code == types.StatusStarting && status.Code == types.StatusRunning
	if status.Code == old.Code || ordinaryStart {
		return
	}
	s.log().WithField("status", status.Code).Info(strings.TrimSpace("The plugin's status changed. " + status.Message))
}
