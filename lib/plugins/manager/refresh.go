package manager

import (
	"context"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/egress"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/plugins"
	"github.com/plugsafe/plugsafe/lib/services"
)

// refreshView reads the store if that may have changed.
func (s *supervisor) refreshView(ctx context.Context, news *mail) error {
	for _, onLoaded := range news.onLoaded {
		defer onLoaded()
	}
	if ctx.Err() != nil {
		return trace.Wrap(ctx.Err())
	}
	if !s.viewIsStale && !news.changed && !s.damageMayBeMended() {
		return nil
	}
	fresh, err := s.fleet.loadView(ctx, s.name)
	if err != nil {
		return trace.Wrap(err)
	}
	s.adoptView(fresh)
	if len(fresh.damaged) > 0 {
		s.nextLookAtDamage = s.fleet.clock.Now().Add(maxBackoff)
		s.alarm.dueOrWakeAt(s.nextLookAtDamage)
	}
	if news.atStartUp {
		s.waitForTurn()
	}
	return nil
}

// damageMayBeMended holds from time to time, as no watch follows a credential's record.
func (s *supervisor) damageMayBeMended() bool {
	return s.view != nil && len(s.view.damaged) > 0 && s.alarm.dueOrWakeAt(s.nextLookAtDamage)
}

// adoptView drops what was learned about jobs that no longer exist.
func (s *supervisor) adoptView(fresh *view) {
	isAnotherPlugin := s.view == nil || s.view.plugin.Label() != fresh.plugin.Label()
	if isAnotherPlugin {
		s.recall(fresh.plugin)
	}
	if isAnotherPlugin || s.view.plugin.Metadata.Revision != fresh.plugin.Metadata.Revision {
		s.stopActive()
		s.adoptSettings(fresh)
	}
	if !isAnotherPlugin && isRollback(s.view, fresh) && s.rejections.has(fresh.newest().job) {
		s.rejections.pardon(fresh.newest().job)
	}
	if !isAnotherPlugin {
		s.noteEndOfReplacement(fresh)
	}
	if !isAnotherPlugin && s.view.plugin.Restart != fresh.plugin.Restart {
		s.startAfresh()
	}
	s.view = fresh
	s.viewIsStale = false
	s.rejections.keepOnly(fresh)
	if s.probe != nil && !fresh.has(s.probe.job) {
		s.stopProbe()
	}
}

// isRollback reports whether the newest match has been deleted, and has left another.
func isRollback(old, fresh *view) bool {
	return old.newest() != nil && fresh.newest() != nil && !fresh.has(old.newest().job)
}

// recall picks up where the last supervisor of this plugin left off.
func (s *supervisor) recall(plugin *services.StoredPlugin) {
	s.failedAtWork = plugin.Progress.FailedAtWork
	s.lastSync = plugin.Status.LastSync
	s.stock = stock{counts: plugin.Status.Inventory, held: plugin.Status.HeldDeletions}
	s.released = nil
	s.rotor = nil
	s.dated.Store(0)
	s.work = workCount{sequence: plugin.Progress.Proving, before: plugin.Progress.Worked}
	s.outbox = &outbox{fleet: s.fleet, plugin: plugin}
	s.backlog = backlog{waiting: plugin.Status.Backlog}
}

func (s *supervisor) adoptSettings(v *view) {
	s.precedent = pluginhost.PrecedentOf(v.plugin)
	if v.deliversEvents {
		settings := v.plugin.Spec.Settings
		s.outbox.presume(func(event types.Event) bool { return plugins.Chosen(settings, event) })
	}
}

// waitForTurn delays the first start, so that not all plugins call their vendors at once.
func (s *supervisor) waitForTurn() {
	newest := s.view.newest()
	if newest == nil {
		return
	}
	origins := egress.Origins(&s.view.typ.PluginType, s.view.plugin.Spec.Settings)
	s.setback.delay(newest.job, s.fleet.pacer.reserveTurn(origins, s.fleet.clock.Now()))
}
