package manager

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/lib/services"
)

var whilePaused = &verdict{
	code:    types.StatusPaused,
	message: "Until it is resumed, the plugin does no work, and Plugsafe rotates and retires none of its credentials.",
}

// stayPaused starts nothing. To a rotation, that is like a server that is down; a task of
// it that is under way still ends, as it may hold a new secret. Warnings of expiry go on.
func (s *supervisor) stayPaused(ctx context.Context) error {
	s.stopActive()
	s.stopProbe()
	if err := s.publishStatus(ctx, s.wanted()); err != nil {
		return trace.Wrap(err)
	}
	return trace.Wrap(s.endFailureRuns(ctx, func(job) bool { return true }))
}

// publishResumption keeps the status from saying "paused" while the vendor's first answer is awaited.
func (s *supervisor) publishResumption(ctx context.Context) error {
	plugin := s.view.plugin
	if plugin.Status.Code != types.StatusPaused {
		return nil
	}
	update := services.StatusUpdate{Status: plugin.Status, Progress: plugin.Progress}
	update.Status.Code = types.StatusStarting
	update.Status.Message = ""
	update.Status.Since = s.fleet.clock.Now().UTC()
	if err := s.fleet.store.State.SetStatus(ctx, plugin, update); err != nil {
		return trace.Wrap(err)
	}
	s.view = s.view.withStatus(update)
	return nil
}

// startAfresh has the plugin try its newest match now, whatever has failed before. A run
// begins with a sync.
func (s *supervisor) startAfresh() {
	s.stopActive()
	s.stopProbe()
	s.rejections.pardonAll()
	s.setback.failure = nil
	s.setback.until = time.Time{}
}

// answeredRestart is [types.PluginStatus.Restart] for a status with the given code. All
// that the supervisor has learned is from after the last request, so only a sync can be outstanding.
func (s *supervisor) answeredRestart(code types.StatusCode) int64 {
	awaitsSync := lineup.IsAtWork(code) && s.view.syncs && !s.active.worked
	if awaitsSync {
		return s.view.plugin.Status.Restart
	}
	return s.view.plugin.Restart
}
