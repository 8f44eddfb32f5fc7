package rotation

import (
	"time"

	"github.com/plugsafe/plugsafe/api/types"
)

// state is all that is stored of a plugin's rotations, as JSON. It has no secret.
// Credentials are known by the digests of their secrets, as names can be used again
// and one secret can be stored twice.
type state struct {
	// Timeline is the store's when this was written.
	Timeline string `json:"timeline"`
	// Request is the ID of the last one that was taken up.
	Request  string    `json:"request,omitempty"`
	Schedule schedule  `json:"schedule,omitzero"`
	Last     time.Time `json:"last,omitzero"`

	Goal     *goal     `json:"goal,omitempty"`
	Attempt  *attempt  `json:"attempt,omitempty"`
	Handover *handover `json:"handover,omitempty"`
	Hold     *hold     `json:"hold,omitempty"`
	Settling settling  `json:"settling,omitzero"`

	// Ledger has all that Plugsafe has made, or may have made, and has not revoked.
	Ledger    []*entry   `json:"ledger,omitempty"`
	Leftovers []leftover `json:"leftovers,omitempty"`
	// Others is [types.RotationStatus.Others].
	Others []types.VendorCredential `json:"others,omitempty"`
	// Past has the last names that left the ledger, and Revoked the last IDs that were
	// revoked. A list that lags may still show them.
	Past    []string `json:"past,omitempty"`
	Revoked []string `json:"revoked,omitempty"`
}

// schedule is stored, so that a restart or a takeover does not move it.
type schedule struct {
	// Sequence is that of the credential that is due, and Basis all that Due was worked out from.
	Sequence int64     `json:"sequence,omitempty"`
	Basis    string    `json:"basis,omitempty"`
	Due      time.Time `json:"due,omitzero"`
	// NotBefore keeps a rotation that a person has stopped from starting again at once.
	NotBefore time.Time `json:"not_before,omitzero"`
}

// motive is why a rotation happens. The zero value is the schedule.
type motive struct {
	Request string `json:"request,omitempty"`
	// Overlap is the request's own. It makes the revocation urgent.
	Overlap time.Duration `json:"overlap,omitempty"`
}

// goal is a rotation that is wanted. It lasts through failed attempts, until the switch.
type goal struct {
	motive
	// Replaces is the digest of the credential to replace.
	Replaces string `json:"replaces"`
	// Lost counts the replies that were lost since the last setback.
	Lost    int     `json:"lost,omitempty"`
	Setback setback `json:"setback,omitzero"`
}

// attempt is one call to make a credential, until that is in use or given up.
type attempt struct {
	Name     string               `json:"name"`
	Kind     types.CredentialKind `json:"kind"`
	Model    types.RotationModel  `json:"model"`
	Replaces string               `json:"replaces"`
	// Step is make, reconcile or prove.
	Step  types.RotationStep `json:"step"`
	Began time.Time          `json:"began"`
	// Candidate is the digest of the new secret, once there is one.
	Candidate string    `json:"candidate,omitempty"`
	Expires   time.Time `json:"expires,omitzero"`
	// Inherited means that the call was another leader's, who may yet store its reply.
	Inherited bool `json:"inherited,omitempty"`
	// Refusal is the vendor's, in a model in which the old credential must confirm it.
	Refusal setback `json:"refusal,omitzero"`

	NotBefore time.Time `json:"not_before,omitzero"`
	// Proofs counts the logins that worked in a row, and Tries all that settled nothing.
	Proofs int `json:"proofs,omitempty"`
	Tries  int `json:"tries,omitempty"`
	// Rejections counts those of a password.
	Rejections int `json:"rejections,omitempty"`
	// OldIsDead means that the vendor has rejected the credential that is being replaced.
	OldIsDead bool `json:"old_is_dead,omitempty"`
	// Overtime means that the vendor has shown nothing by the time that it should have.
	Overtime bool `json:"overtime,omitempty"`
}

// handover is the time from the switch until the old credentials are revoked.
type handover struct {
	motive
	// New and Old are sequence numbers. A newer credential than New takes its place.
	New int64   `json:"new"`
	Old []int64 `json:"old"`
	// Target is set from just before a revocation is sent.
	Target  *target `json:"target,omitempty"`
	Setback setback `json:"setback,omitzero"`
}

type target struct {
	Digest string `json:"digest"`
	ID     string `json:"id"`
}

// hold stops all that would change something at the vendor, until a person acts.
type hold struct {
	Message string `json:"message"`
	// About is the digest of a credential. Replacing it by hand ends the hold.
	About string `json:"about,omitempty"`
	// LockedOut means that the vendor has ended it.
	LockedOut bool `json:"locked_out,omitempty"`
	// ReplyBy is set while a deposed leader may yet store the reply to a swap.
	ReplyBy time.Time `json:"reply_by,omitzero"`
}

// settling is the time after a switch in which some of the vendor's servers may
// still refuse the new credential.
type settling struct {
	Sequence int64     `json:"sequence"`
	Until    time.Time `json:"until"`
	// Alone means that the older credential has ended.
	Alone bool `json:"alone,omitempty"`
}

// entry is a credential at the vendor that Plugsafe has asked for.
type entry struct {
	Name    string               `json:"name"`
	Kind    types.CredentialKind `json:"kind"`
	ID      string               `json:"id,omitempty"`
	Expires time.Time            `json:"expires,omitzero"`
	// Digest and Sequence are set once it has been stored as a credential.
	Digest   string `json:"digest,omitempty"`
	Sequence int64  `json:"sequence,omitempty"`
	// Misses counts how often the vendor did not know it, and LookAt is the next try.
	Misses  int       `json:"misses,omitempty"`
	LookAt  time.Time `json:"look_at,omitzero"`
	Setback setback   `json:"setback,omitzero"`
}

// leftover is an old credential that a person must revoke.
type leftover struct {
	Sequence int64  `json:"sequence"`
	Message  string `json:"message"`
	// NeedsConsent means that only revoke_pasted was missing.
	NeedsConsent bool `json:"needs_consent,omitempty"`
}

// setback is a failure that is tried again.
type setback struct {
	Message string    `json:"message"`
	Count   int       `json:"count,omitempty"`
	RetryAt time.Time `json:"retry_at,omitzero"`
}
