package manager

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// overdueGrace is what a rotation at the vendor gets to finish, before there is a warning.
const overdueGrace = 15 * time.Minute

// describeRotation adds status.rotation to update, and the event for a credential that
// has become overdue.
func (s *supervisor) describeRotation(update *services.StatusUpdate, verdict *verdict, wanted *match) {
	status := &update.Status.Rotation
	if snapshot := s.view.rotation; snapshot != nil {
		*status = snapshot.Status(s.workForRotation(verdict, wanted), s.fleet.clock.Now())
	}
	policy := s.view.plugin.Policy()
	credential := cmp.Or(wanted, s.view.newest())
	if policy.Every == 0 || credential == nil {
		update.Progress.Overdue = 0
		return
	}
	overdueAt := credential.created.Add(policy.Every)
	if policy.AtVendor {
		overdueAt = overdueAt.Add(min(overdueGrace, policy.Every))
	} else if status.Next.IsZero() {
		status.Next = overdueAt.UTC().Truncate(time.Second)
	}
	status.Overdue = s.alarm.dueOrWakeAt(overdueAt)
	if !status.Overdue {
		return
	}

	warning := fmt.Sprintf("Credential %s is overdue: it dates from %s, and may get no older than %s.",
		credential.name, credential.created.Format(timeLayout), text.Days(policy.Every))
	if !policy.AtVendor {
		warning += " Rotate it."
	}
	update.Status.Warning = joinSentences(update.Status.Warning, warning)
	if update.Progress.Overdue != credential.job.sequence {
		update.Progress.Overdue = credential.job.sequence
		update.Events = append(update.Events, s.fleet.event(s.view.plugin, types.Event{
			Type:    events.CredentialsOverdue,
			Name:    credential.name,
			Message: warning,
			Details: map[string]string{"every": text.Days(policy.Every)},
		}))
	}
}

// publishRotationAlone keeps status.rotation current while the rest of the status must stay as it is.
func (s *supervisor) publishRotationAlone(ctx context.Context) error {
	if s.view.rotation == nil {
		return nil
	}
	plugin := s.view.plugin
	old := plugin.Status.Rotation
	update := services.StatusUpdate{Status: plugin.Status, Progress: plugin.Progress}
	status := s.view.rotation.Status(s.workForRotation(nil, nil), s.fleet.clock.Now())
	status.Overdue = old.Overdue
	if status.Step == old.Step {
		status.RevokeAt = old.RevokeAt
	}
	if !plugin.Policy().AtVendor && status.Next.IsZero() {
		status.Next = old.Next
	}
	if reflect.DeepEqual(status, old) {
		return nil
	}
	update.Status.Rotation = status
	update.Status.Warning = joinSentences(strings.TrimSuffix(plugin.Status.Warning, old.Obstacle), status.Obstacle)
	if err := s.fleet.store.State.SetStatus(ctx, plugin, update); err != nil {
		return trace.Wrap(err)
	}
	s.view = s.view.withStatus(update)
	return nil
}

func joinSentences(first, second string) string {
	return strings.TrimSpace(strings.TrimSpace(first) + " " + second)
}
