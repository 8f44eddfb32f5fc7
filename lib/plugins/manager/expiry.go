package manager

import (
	"fmt"
	"strconv"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services/local"
)

// warningDays are how far ahead of a credential's expiry there is a warning.
var warningDays = []int{30, 7, 1}

// warnOfExpiry sets the status's warning for the credential in use, or else the
// newest, and returns an event if it has reached a stage not yet warned of.
func (s *supervisor) warnOfExpiry(credential *types.CredentialInfo, status *types.PluginStatus, progress *local.Progress) []types.Event {
	stored := progress.Warned
	progress.Warned = nil
	note := func(sequence int64, days int) {
		if progress.Warned == nil {
			progress.Warned = map[int64]int{}
		}
		progress.Warned[sequence] = days
	}
	for _, match := range s.view.matches {
		if days, ok := stored[match.Sequence]; ok {
			note(match.Sequence, days)
		}
	}
	if credential == nil && len(s.view.matches) > 0 {
		credential = &s.view.matches[0]
	}
	if credential == nil || credential.Metadata.Expires.IsZero() {
		return nil
	}

	name, expires, stage := credential.Metadata.Name, credential.Metadata.Expires, 0
	for _, days := range warningDays {
		if s.reached(expires.AddDate(0, 0, -days)) {
			stage = days
		}
	}
	date := expires.Format("2006-01-02 15:04 MST")
	switch {
	case stage == 0:
		return nil
	case s.reached(expires):
		status.Warning = fmt.Sprintf("Credential %s expired on %s. Rotate it.", name, date)
	case stage == 1:
		status.Warning = fmt.Sprintf("Credential %s expires within a day, on %s. Rotate it.", name, date)
	default:
		status.Warning = fmt.Sprintf("Credential %s expires within %d days, on %s. Rotate it.", name, stage, date)
	}
	if warned, ok := stored[credential.Sequence]; ok && warned <= stage {
		return nil
	}
	note(credential.Sequence, stage)
	return []types.Event{s.event(s.view.plugin, types.Event{
		Type: events.CredentialsExpiring, Name: name, Message: status.Warning,
		Details: map[string]string{"days": strconv.Itoa(stage), "expires": expires.Format(time.RFC3339)},
	})}
}
