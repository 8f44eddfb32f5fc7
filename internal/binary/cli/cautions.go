package cli

import (
	"fmt"
	"slices"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// describeTwin says what must be known before anything is revoked at the vendor.
func describeTwin(twin types.Twin) string {
	original := twin.Of
	if twin.Deleted {
		original = "the deleted " + twin.Of
	}
	description := fmt.Sprintf("credentials/%s has the same secret as %s.", twin.Name, original)
	if twin.GoesBack {
		description = fmt.Sprintf("credentials/%s goes back to an older secret, that of %s.", twin.Name, original)
	}
	if twin.DropsExpiry {
		description += " It drops the expiry of that one, as the file gives none."
	}
	return description + " It keeps that age, retires nothing, and ends any retirement under way."
}

// adviseOnGoingBack says how to stay on the secret in use, or how to return to it.
func adviseOnGoingBack(result types.WriteResult, dryRun bool) string {
	switch {
	case len(result.Removed) > 0 && dryRun:
		return "A new destination deletes the secret in use. To stay on it, put it in the file."
	case len(result.Removed) > 0:
		return "The new destination has deleted the secret that was in use. To return to it, rotate."
	case dryRun:
		return "To stay on the secret in use, add --keep-credentials."
	}
	return "To undo that, run 'plugsafe rollback " + result.Plugin + "'. " +
		"With --keep-credentials, apply leaves credentials alone."
}

// warnIfExpired reports whether it did.
func (s *session) warnIfExpired(plugin string, credential types.PluginStaticCredentials) bool {
	if !lineup.HasExpired(credential.Metadata, time.Now()) {
		return false
	}
	s.note("warning: the expiry of a credential of %s, %s, has passed. It is shown as expired, and retires nothing.",
		plugin, formatTime(credential.Metadata.Expires))
	return true
}

func (s *session) showNotices(result types.WriteResult) {
	s.warn(result.Warnings...)
	for _, notice := range result.Notices {
		s.note("note: %s", text.Line(notice))
	}
}

func removesPolicy(written types.Plugin, result types.WriteResult) bool {
	hasNone := written.Policy() == types.RotationPolicy{}
	return hasNone && slices.Contains(result.Edited, draft.PolicyField)
}

func describePolicyRemoval(dryRun bool) string {
	verb := "is"
	if dryRun {
		verb = "would be"
	}
	return "The rotation policy " + verb + " removed, as the file has none. " +
		"Without one, the credential is never rotated on a schedule, and never overdue."
}
