package manager

import (
	"context"
	"fmt"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// retirement is the state of the last check before superseded credentials go.
// An idle plugin would not otherwise know that its credential was revoked.
type retirement struct {
	confirmed job
	notBefore time.Time
}

// successor is the newest match if it is to retire older ones, or nil.
func (v *view) successor() *types.CredentialInfo {
	if len(v.matches) < 2 || v.matches[0].RetireAfter <= 0 {
		return nil
	}
	return &v.matches[0]
}

// countWork adds up the time for which the plugin runs on the successor. An
// outage stops the count, and a rejection starts it over.
func (s *supervisor) countWork(progress local.Progress, code types.StatusCode) local.Progress {
	successor, now := s.view.successor(), s.Clock.Now().UTC()
	if successor == nil || s.rejections[s.view.job(successor)].cause != nil {
		return local.Progress{Warned: progress.Warned}
	}
	if progress.Proving != successor.Sequence {
		progress = local.Progress{Warned: progress.Warned, Proving: successor.Sequence}
	}
	switch counting := !progress.WorkingSince.IsZero(); {
	case code == types.StatusRunning && !counting:
		progress.WorkingSince = now
	case code != types.StatusRunning && counting:
		progress.Worked += max(now.Sub(progress.WorkingSince), 0)
		progress.WorkingSince = time.Time{}
	}
	return progress
}

// retire deletes the superseded credentials once the successor has worked for
// long enough, and has passed one more check.
func (s *supervisor) retire(ctx context.Context) error {
	v, successor := s.view, s.view.successor()
	confirmed := s.retirement.confirmed
	s.retirement.confirmed = job{}
	progress := v.plugin.Progress
	if successor == nil || s.active == nil || s.active.job != v.job(successor) || s.active.checked.IsZero() ||
		progress.Proving != successor.Sequence || progress.WorkingSince.IsZero() ||
		!s.reached(progress.WorkingSince.Add(successor.RetireAfter-progress.Worked)) {
		return nil
	}
	if confirmed != v.job(successor) {
		if s.probe == nil && s.reached(s.retirement.notBefore) {
			s.probe = s.start(ctx, *successor, false)
		}
		return nil
	}

	change, trail := local.Change{Plugin: v.plugin.Plugin}, local.Trail{}
	for _, superseded := range v.matches[1:] {
		change.Remove = append(change.Remove, superseded.Metadata.Name)
		trail.Events = append(trail.Events, s.event(v.plugin, types.Event{
			Type: events.CredentialsDelete, Name: superseded.Metadata.Name, Success: true,
			Message: fmt.Sprintf("retired, as %s has worked for %s", successor.Metadata.Name, text.Duration(successor.RetireAfter)),
		}))
	}
	s.stale = true
	return trace.Wrap(s.Store.UpdatePlugin(ctx, v.plugin, change, trail))
}
