package manager

import (
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

const (
	// Trouble becomes an incident when it has lasted this long. An outage gets
	// longer, as it is likely to pass and nobody here can mend it.
	outageGrace  = 5 * time.Minute
	troubleGrace = 30 * time.Second
	// recoveredAfter is how long a plugin must run for its trouble to be over. So
	// one that flaps has one incident.
	recoveredAfter = 30 * time.Second
)

// trackIncident adds to update what opens or closes an incident.
func (s *supervisor) trackIncident(update *services.StatusUpdate) {
	progress := &update.Progress
	status := update.Status
	if status.Code == types.StatusStarting { // It waits for its key to be registered.
		return
	}
	if status.Code == types.StatusPaused {
		s.endTrouble(update, "it is paused")
		return
	}
	inTrouble := status.Code != types.StatusRunning
	if inTrouble && progress.TroubleSince.IsZero() {
		progress.TroubleSince = status.Since
	}
	switch {
	case progress.TroubleSince.IsZero():
	case inTrouble && !progress.IncidentOpen && s.troubleHasLasted(progress.TroubleSince, status.Code):
		progress.IncidentOpen = true
		update.Events = append(update.Events, s.fleet.event(s.view.plugin, types.Event{
			Type:    events.IncidentOpen,
			Message: status.Message,
			Details: map[string]string{"status": string(status.Code)},
		}))
	case !inTrouble && s.alarm.dueOrWakeAt(status.Since.Add(recoveredAfter)):
		s.endTrouble(update, "it is running again")
	}
}

func (s *supervisor) endTrouble(update *services.StatusUpdate, why string) {
	if update.Progress.IncidentOpen {
		over := types.Event{Type: events.IncidentClose, Success: true, Message: why}
		update.Events = append(update.Events, s.fleet.event(s.view.plugin, over))
	}
	update.Progress.TroubleSince = time.Time{}
	update.Progress.IncidentOpen = false
}

func (s *supervisor) troubleHasLasted(since time.Time, code types.StatusCode) bool {
	if code != types.StatusUnreachable {
		return s.alarm.dueOrWakeAt(since.Add(troubleGrace))
	}
	due := since.Add(outageGrace)
	return s.alarm.dueOrWakeAt(due) && !s.setback.mayBeOverBy(due)
}

// startTime is when j may start. The back-off from an outage ends when that would
// become an incident, so that nobody is paged for one that has passed unnoticed.
func (s *supervisor) startTime(j job) time.Time {
	notBefore := s.setback.notBefore(j)
	progress := s.view.plugin.Progress
	if progress.TroubleSince.IsZero() || progress.IncidentOpen {
		return notBefore
	}
	due := progress.TroubleSince.Add(outageGrace)
	if due.Before(notBefore) && s.setback.mayBeOverBy(due) {
		return due
	}
	return notBefore
}
