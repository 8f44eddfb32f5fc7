package manager

import (
	"fmt"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/lib/events"
)

// timeLayout is for times in messages.
const timeLayout = "2006-01-02 15:04 MST"

// warning joins all that needs attention whatever the code is. status has any
// warning of age or expiry already.
func (s *supervisor) warning(status types.PluginStatus) string {
	warnings := []string{status.Warning}
	for _, name := range s.view.damaged {
		warnings = append(warnings, fmt.Sprintf(
			"The stored record of credential %s is damaged. Delete that credential.", name))
	}
	if !status.EventsLost.IsZero() {
		warnings = append(warnings, fmt.Sprintf(
			"On %s, pruning removed audit events before the plugin had got through them. "+
				"The event %s says which.",
			status.EventsLost.Format(timeLayout), events.DeliveryLost))
	}
	if pages, _ := s.precedent.State(); pages != "" {
		warnings = append(warnings, pages)
	}
	if doubt := s.doubt(); doubt != nil && lineup.IsAtWork(status.Code) {
		warnings = append(warnings, doubt.Message+" So only the next delivery will show whether the credential works.")
	}
	if len(status.HeldDeletions) > 0 {
		warnings = append(warnings, s.deletionWarning(status.HeldDeletions))
	}
	if excuse := s.warningOf(s.excuse()); excuse != "" {
		warnings = append(warnings, excuse)
	}
	// The obstacle comes last, where [supervisor.publishRotationAlone] finds it.
	return joinSentences(strings.Join(warnings, " "), status.Rotation.Obstacle)
}

func (s *supervisor) deletionWarning(held []types.HeldDeletion) string {
	var missing []string
	until := held[0].Until
	for _, deletion := range held {
		missing = append(missing, deletion.String())
		if deletion.Until.Before(until) {
			until = deletion.Until
		}
	}
	return fmt.Sprintf("The vendor no longer lists %s. Their deletion is held until a sync still misses them at %s. "+
		"If they are really gone, run: plugsafe accept-deletions %s",
		strings.Join(missing, " and "), until.Format(timeLayout), s.name)
}
