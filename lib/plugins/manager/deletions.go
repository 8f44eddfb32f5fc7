package manager

import (
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// A sync that misses over half of a kind that had minHeldOf items or more is not
// believed at once. A vendor's fault, or a lost permission, looks the same.
const (
	minHeldOf = 20
	holdFor   = time.Hour
)

// deletionPlan is what one sync may delete.
type deletionPlan struct {
	after stock
	// released were held, and are now carried out.
	released             []types.HeldDeletion
	keptItems, heldBytes int64
}

func (p *deletionPlan) heldKinds() []string {
	var kinds []string
	for _, held := range p.after.held {
		kinds = append(kinds, held.Kind)
	}
	return kinds
}

func planDeletions(kinds map[string]services.KindDiff, before stock, accepted []string, now time.Time) *deletionPlan {
	p := &deletionPlan{after: stock{counts: map[string]int64{}}}
	for _, kind := range slices.Sorted(maps.Keys(kinds)) {
		diff := kinds[kind]
		kept := diff.Listed
		deletion, isLarge := largeDeletion(kind, diff, before, now)
		isBelieved := !now.Before(deletion.Until) || slices.Contains(accepted, deletion.ID)
		switch {
		case isLarge && isBelieved:
			p.released = append(p.released, deletion)
		case isLarge:
			p.after.held = append(p.after.held, deletion)
			p.heldBytes += diff.MissingBytes
			kept += diff.Missing
		}
		if kept > 0 {
			p.after.counts[kind] = kept
			p.keptItems += kept
		}
	}
	return p
}

// largeDeletion returns the hold that goes on if this sync misses the same items
// as the last one, and otherwise a new one.
func largeDeletion(
	kind string, diff services.KindDiff, before stock, now time.Time,
) (_ types.HeldDeletion, isLarge bool) {
	// What was added by a sync that was held, or cut short, makes no deletion smaller.
	of := diff.Stored
	earlier, wasHeld := heldOfKind(before.held, kind)
	if wasHeld {
		of = earlier.Of
	} else if count := before.counts[kind]; count >= minHeldOf {
		of = min(of, count)
	}
	if of < minHeldOf || 2*diff.Missing <= of {
		return types.HeldDeletion{}, false
	}
	if wasHeld && earlier.ID == deletionID(diff, earlier.Until) {
		return earlier, true
	}
	until := now.Add(holdFor)
	return types.HeldDeletion{
		ID:    deletionID(diff, until),
		Kind:  kind,
		Count: diff.Missing,
		Of:    max(of, diff.Missing),
		Until: until,
	}, true
}

// deletionID has the time in it, so that consent does not cover the same loss on another day.
func deletionID(diff services.KindDiff, until time.Time) string {
	return diff.Digest + "-" + strconv.FormatInt(until.UnixNano(), 36)
}

func heldOfKind(held []types.HeldDeletion, kind string) (_ types.HeldDeletion, found bool) {
	i := slices.IndexFunc(held, func(h types.HeldDeletion) bool { return h.Kind == kind })
	if i < 0 {
		return types.HeldDeletion{}, false
	}
	return held[i], true
}

// restartIfAccepted stops a run that began before a person accepted a deletion.
// The next one syncs at once, and knows of it.
func (s *supervisor) restartIfAccepted() {
	if s.active == nil {
		return
	}
	known := s.active.access.view.plugin.AcceptedDeletions
	if !slices.Equal(known, s.view.plugin.AcceptedDeletions) {
		s.stopActive()
	}
}

// reportDeletions adds an event for each kind whose deletion is newly held, or is no longer.
func (s *supervisor) reportDeletions(update *services.StatusUpdate) {
	for _, held := range update.Status.HeldDeletions {
		if _, known := heldOfKind(s.view.plugin.Status.HeldDeletions, held.Kind); !known {
			update.Events = append(update.Events, s.deletionEvent(events.InventoryHold, held))
		}
	}
	for _, released := range s.released {
		update.Events = append(update.Events, s.deletionEvent(events.InventoryDelete, released))
	}
}

func (s *supervisor) deletionEvent(eventType string, deletion types.HeldDeletion) types.Event {
	return s.fleet.event(s.view.plugin, types.Event{
		Type:    eventType,
		Success: eventType == events.InventoryDelete,
		Message: "the vendor no longer lists " + deletion.String(),
		Details: map[string]string{
			"kind":  deletion.Kind,
			"count": strconv.FormatInt(deletion.Count, 10),
			"of":    strconv.FormatInt(deletion.Of, 10),
		},
	})
}
