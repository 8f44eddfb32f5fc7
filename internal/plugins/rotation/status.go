package rotation

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
)

// Status describes the rotation, but for whether the credential is overdue.
func (s *Snapshot) Status(work Work, now time.Time) types.RotationStatus {
	status := types.RotationStatus{
		Step:        s.step(),
		Last:        s.Last,
		Next:        s.next(now).UTC().Truncate(time.Second),
		Obstacle:    strings.Join(s.obstacles(work), " "),
		NeedsPerson: s.Hold != nil,
		Request:     s.Request,
		Ours:        s.ours(),
		Others:      s.Others,
	}
	if at, counting := s.revokeAt(work, now); counting && s.Hold == nil {
		status.RevokeAt = at.UTC().Truncate(time.Second)
	}
	return status
}

func (s *Snapshot) step() types.RotationStep {
	switch {
	case s.Attempt != nil:
		return s.Attempt.Step
	case s.Goal != nil:
		return types.StepIntend
	case s.Handover == nil:
		return ""
	case s.Handover.Target != nil || s.Handover.Setback.Count > 0:
		return types.StepRevoke
	}
	return types.StepOverlap
}

func (s *Snapshot) next(now time.Time) time.Time {
	due, ever := s.dueAt()
	switch {
	case s.Hold != nil || s.Attempt != nil:
		return time.Time{}
	case s.Goal != nil:
		return s.startAt(now)
	case !ever:
		return time.Time{}
	}
	return s.inWindow(due, now)
}

func (s *Snapshot) obstacles(work Work) []string {
	var all []string
	if s.Hold != nil {
		all = append(all, s.Hold.Message)
	}
	all = append(all, s.obstacleToNewCredential(work))
	if s.Handover != nil {
		all = append(all, s.obstacleToRevocation(work))
	}
	for _, orphan := range s.orphans() {
		all = append(all, orphan.Setback.Message)
	}
	for _, l := range s.Leftovers {
		all = append(all, l.Message)
	}
	return slices.DeleteFunc(all, func(message string) bool { return message == "" })
}

func (s *Snapshot) obstacleToNewCredential(work Work) string {
	switch a := s.Attempt; {
	case a != nil && a.Overtime:
		return s.typ.Title + " has not shown whether it has replaced the credential. Plugsafe keeps asking."
	case a != nil && a.OldIsDead:
		return s.typ.Title + " has ended the old credential, and does not accept the new one yet. The plugin waits."
	case a != nil || s.Hold != nil:
		return ""
	case s.Goal != nil && work.Failing:
		return "The rotation waits until the plugin is running on its newest credential."
	case s.Goal != nil:
		return s.Goal.Setback.Message
	case s.policy.AtVendor && len(s.matches) > 0:
		_, obstacle := s.rotator()
		return obstacle
	}
	return ""
}

func (s *Snapshot) obstacleToRevocation(work Work) string {
	isCounting := !work.Since.IsZero()
	if (work.Failing && !work.Settling) || (work.RunsOn != 0 && !isCounting) {
		return fmt.Sprintf("Nothing is revoked until the plugin works well on %s. "+
			"To go back to the old credential, run: plugsafe rollback %s", s.newest().Metadata.Name, s.name())
	}
	return s.Handover.Setback.Message
}

// ours leaves out what the vendor has never shown a sign of.
func (s *Snapshot) ours() []types.VendorCredential {
	var ours []types.VendorCredential
	for _, made := range s.Ledger {
		isNamed := s.outlivesSuccessor(made) // No other model gives the vendor the name.
		isCandidate := isNamed && s.Attempt != nil && s.Attempt.Name == made.Name
		if made.ID == "" && made.Digest == "" && !isCandidate {
			continue
		}
		described := shown(made.ID, "", made.Expires)
		if isNamed {
			described.Name = made.Name
		}
		if names := s.namesOf(made.Digest); len(names) > 0 {
			described.Credential = names[0]
		}
		ours = append(ours, described)
	}
	return ours
}
