package standing

import (
	"cmp"
	"slices"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// ExpiryNotice is how far ahead an expiry needs attention.
const ExpiryNotice = 30 * 24 * time.Hour

// Urgency is how soon a credential needs a person. The most urgent sorts first.
type Urgency int

// The degrees of urgency.
const (
	// Now keeps a plugin from working as it should.
	Now Urgency = iota
	// Soon will do so, or breaks the plugin's policy.
	Soon
	// Tidy is of no use any more, and does no harm.
	Tidy
	// Working and Resting need nobody. The first is in use.
	Working
	Resting
)

func (c Credential) assess(plugin *types.Plugin, now time.Time) (Urgency, string) {
	switch c.State {
	case InUse:
		return c.assessInUse(plugin.Status, now)
	case Damaged:
		return Now, "Its record is damaged"
	case Unregistered:
		return Soon, "Register its public key at the vendor"
	case Rejected:
		isWhatItNeeds := c.IsInUse || (c.IsPassedOver && c.Metadata.Name == plugin.Status.NewestCredential)
		if isWhatItNeeds && plugin.Status.Code != types.StatusRunning {
			return Now, "The vendor rejects it"
		}
		return Tidy, "No use as a fall-back"
	case Expired:
		return Tidy, "No use as a fall-back"
	}
	return Resting, ""
}

func (c Credential) assessInUse(status types.PluginStatus, now time.Time) (Urgency, string) {
	expires, rotation := c.Metadata.Expires, status.Rotation
	switch {
	case c.HasExpired:
		return Now, "In use past its expiry"
	case rotation.NeedsPerson:
		return Now, "Its rotation needs a person"
	case !expires.IsZero() && expires.Sub(now) <= ExpiryNotice:
		return Soon, "Expires in " + text.Rough(expires.Sub(now))
	case rotation.Overdue:
		return Soon, "Overdue for rotation"
	case rotation.Obstacle != "":
		return Soon, "Its rotation is held up"
	}
	return Working, ""
}

// due is the first of the expiry and the next rotation. Without either, it is after any date.
func (c Credential) due() time.Time {
	due := time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, t := range []time.Time{c.Metadata.Expires, c.NextRotation} {
		if !t.IsZero() && t.Before(due) {
			due = t
		}
	}
	return due
}

// SortByUrgency puts first what is most urgent, then what is due first, and then the oldest.
func SortByUrgency(all []Credential) {
	slices.SortStableFunc(all, func(a, b Credential) int {
		return cmp.Or(cmp.Compare(a.Urgency, b.Urgency), a.due().Compare(b.due()), a.Created.Compare(b.Created))
	})
}
