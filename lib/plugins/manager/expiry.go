package manager

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/pluginhost"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// warningDays are the stages: how far ahead of a credential's expiry there is a warning.
var warningDays = []int{30, 7, 1}

// warnOfExpiry adds to update a warning about the credential in use, or else the
// newest. At a stage that has not been warned of, it adds an event too.
func (s *supervisor) warnOfExpiry(update *services.StatusUpdate, inUse *match) {
	update.Progress.Warned = s.warningsOfMatches(update.Progress.Warned)
	credential := cmp.Or(inUse, s.view.newest())
	if credential == nil || credential.expires.IsZero() {
		return
	}
	days, expired := s.stageOrWakeAtNext(credential.expires)
	if days == 0 {
		return
	}
	update.Status.Warning = expiryWarning(credential, days, expired)

	sequence := credential.job.sequence
	lastDays, warnedBefore := update.Progress.Warned[sequence]
	if warnedBefore && lastDays <= days {
		return
	}
	if update.Progress.Warned == nil {
		update.Progress.Warned = map[int64]int{}
	}
	update.Progress.Warned[sequence] = days
	update.Events = append(update.Events, s.fleet.event(s.view.plugin, types.Event{
		Type:    events.CredentialsExpiring,
		Name:    credential.name,
		Message: update.Status.Warning,
		Details: map[string]string{
			"days":    strconv.Itoa(days),
			"expires": credential.expires.Format(time.RFC3339),
		},
	}))
}

// warningsOfMatches returns a copy of warned without the credentials that no longer
// match. It is nil if none are left, as it would be once stored.
func (s *supervisor) warningsOfMatches(warned map[int64]int) map[int64]int {
	kept := maps.Clone(warned)
	maps.DeleteFunc(kept, func(sequence int64, _ int) bool {
		return !slices.ContainsFunc(s.view.matches, func(m *match) bool { return m.job.sequence == sequence })
	})
	if len(kept) == 0 {
		return nil
	}
	return kept
}

// stageOrWakeAtNext returns the last stage that has been reached, or 0. It asks for
// a pass at the next one.
func (s *supervisor) stageOrWakeAtNext(expires time.Time) (days int, expired bool) {
	for _, stage := range warningDays {
		if s.alarm.dueOrWakeAt(expires.AddDate(0, 0, -stage)) {
			days = stage
		}
	}
	return days, s.alarm.dueOrWakeAt(expires)
}

func expiryWarning(credential *match, days int, expired bool) string {
	date := credential.expires.Format(timeLayout)
	switch {
	case expired:
		return fmt.Sprintf("Credential %s expired on %s. Rotate it.", credential.name, date)
	case days == 1:
		return fmt.Sprintf("Credential %s expires within a day, on %s. Rotate it.", credential.name, date)
	}
	return fmt.Sprintf("Credential %s expires within %d days, on %s. Rotate it.", credential.name, days, date)
}

// askForExpiry stores the vendor's word on it, once for each credential in a term. dated
// is [supervisor.dated]. A failure costs only the date, until the plugin next starts.
func (a *attempt) askForExpiry(ctx context.Context, instance *pluginhost.Instance, dated *atomic.Int64) {
	if a.access.static == nil || dated.Load() == a.job.sequence {
		return
	}
	expires, err := instance.Expiry(ctx)
	if err == nil && !expires.IsZero() {
		err = a.access.fleet.store.Credentials.RecordExpiry(ctx, self, a.access.view.plugin, a.access.name, expires)
	}
	if err != nil {
		instance.Env.Log.WithError(err).Debug("The credential's expiry is not known.")
		return
	}
	dated.Store(a.job.sequence)
}
