package rotation

import (
	"fmt"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

func (e *edit) takeUpRequest(work Work) {
	request := e.stored.Plugin.Rotating.Request
	if request.ID == e.Request {
		return
	}
	e.Request = request.ID
	if isFromBeforeARestore := request.Timeline != e.Timeline; isFromBeforeARestore {
		return
	}
	if request.Action == types.RotationAbandon {
		e.abandon(motive{Request: request.ID})
		return
	}
	if e.Hold != nil && e.Hold.LockedOut && work.RunsOn == 0 {
		return // No word mends that.
	}
	e.Hold = nil
	if request.Action == types.RotationStart {
		e.startOnRequest(request)
	}
}

// startOnRequest joins an attempt that is under way, and hurries what is waiting.
func (e *edit) startOnRequest(request services.StoredRequest) {
	e.Goal = &goal{motive: motive{Request: request.ID, Overlap: request.Overlap}, Replaces: e.newestDigest()}
	if e.Handover != nil {
		e.Handover.Setback.RetryAt = time.Time{}
		if request.Overlap > 0 {
			e.Handover.Overlap = min(request.Overlap, e.overlap())
		}
	}
	for _, orphan := range e.orphans() {
		if orphan.Setback.Count > 0 {
			orphan.LookAt = time.Time{}
		}
	}
}

// abandon leaves a hold as it is: only a person's word that all is well ends that.
func (e *edit) abandon(why motive) {
	message := "It was abandoned."
	if e.Handover != nil {
		message += " The old credential is not revoked."
	}
	for _, orphan := range e.orphans() {
		if orphan.Setback.Count > 0 {
			message += fmt.Sprintf(" %s stays valid at the vendor.", orphan.describe())
			e.forget(orphan)
		}
	}
	e.Goal = nil
	e.Handover = nil
	e.Leftovers = nil
	e.postpone()
	e.report(events.RotationDone, why, message)
}
