package cli

import (
	"fmt"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
)

// describeTwin says what must be known before anything is revoked at the vendor.
func describeTwin(twin types.Twin) string {
	original := twin.Of
	if twin.Deleted {
		original = "the deleted " + twin.Of
	}
	if twin.GoesBack {
		return fmt.Sprintf("credentials/%s goes back to an older secret, that of %s. It retires nothing.",
			twin.Name, original)
	}
	return fmt.Sprintf("credentials/%s has the same secret as %s. It keeps that age, and retires nothing.",
		twin.Name, original)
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
