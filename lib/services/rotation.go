package services

import (
	"context"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/closed"
)

// RotationMarks are what a plugin's own record says of its rotation at the vendor.
// They are there so that a write which goes by them is guarded on them.
type RotationMarks struct {
	// Request is the last one. Its ID is empty if there has been none.
	Request StoredRequest
	// HasState means that the manager has stored a [Rotation.State].
	HasState bool
	// Made names the stored credentials that a rotation made.
	Made []string
	// Revoking names those whose revocation may have been sent. No rollback goes to them.
	Revoking []string
}

// StoredRequest is a [types.RotationRequest] that waits for the manager, or was taken up.
type StoredRequest struct {
	ID      string
	Action  types.RotationAction
	Overlap time.Duration
	// Timeline is [Rotation.Timeline] when it was made.
	Timeline string
}

// RotationKeeper stores how far rotations at the vendor have got. All of it is encrypted.
type RotationKeeper interface {
	closed.Interface
	// GetRotation fails with [ErrStale] if the plugin has changed since it was read.
	GetRotation(ctx context.Context, plugin *StoredPlugin) (Rotation, error)
	// UpdateRotation reads anew, and stores what decide returns unless something has
	// changed meanwhile, in which case it starts over. The error is one of
	// trace.NotFound if the plugin is deleted or has another destination.
	UpdateRotation(ctx context.Context, by Actor, plugin *StoredPlugin, decide DecideRotation) error
	// KeepReply is UpdateRotation that outlasts the term, as [OAuthHandle.Swap] does.
	// It is for a vendor's reply, which may hold the only copy of a secret.
	KeepReply(ctx context.Context, by Actor, plugin *StoredPlugin, decide DecideRotation) error
	// OpenCandidate is [CredentialKeeper.OpenCredential] for [RotationChange.Candidate].
	OpenCandidate(ctx context.Context, by Actor, plugin *StoredPlugin, name, purpose string) (CredentialHandle, error)
	// SharedWith names another plugin that stores the same secret as plugin's
	// credential called name, or is empty. It reads all credentials.
	SharedWith(ctx context.Context, plugin *StoredPlugin, name string) (string, error)
}

// DecideRotation may be called several times. If it fails, nothing is written.
type DecideRotation func(Rotation) (RotationChange, error)

// Rotation is all that the rotation of one plugin goes by, as of one read. It has no secret.
type Rotation struct {
	Plugin *StoredPlugin
	// Credentials are newest first.
	Credentials []types.CredentialInfo
	// Digests are the same for credentials with the same secret. They go by name,
	// and lack those that do not decrypt.
	Digests map[string]string
	// NextSequence is the sequence number that the next credential gets.
	NextSequence int64
	// State is the manager's own. It is nil if there is none, or if it is Damaged.
	State   []byte
	Damaged bool
	// Timeline changes when the store is found to have been restored.
	Timeline string
}

// RotationChange is one step of a rotation. It is stored in one transaction.
type RotationChange struct {
	State []byte
	// Candidate is the new secret. It is kept aside, where the plugin does not run on
	// it, until Promote or DropCandidate.
	Candidate     *types.Credential
	DropCandidate bool
	Promote       *Promotion
	// Remove deletes credentials, for the given reason.
	Remove []string
	Reason string
	// Revoking replaces [RotationMarks.Revoking].
	Revoking []string
	// Events are about this plugin, and of the types that report on a rotation.
	Events []types.Event
}

// Promotion makes the candidate the plugin's newest match. The event of the step
// [types.StepSwitch] is given the credential's name, also as the detail "credential".
type Promotion struct {
	Expires time.Time
}
