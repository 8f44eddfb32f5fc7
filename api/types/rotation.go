package types

import (
	"encoding/json"
	"time"

	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/internal/util/window"
)

const (
	defaultOverlap = 24 * time.Hour
	maxEvery       = 3650 * 24 * time.Hour
)

// RotationPolicy says how old a plugin's credential may get, and whether Plugsafe
// replaces it by itself. The zero value is no policy.
type RotationPolicy struct {
	// Every is the greatest age. An older credential is overdue.
	Every time.Duration
	// AtVendor has Plugsafe make the next credential at the vendor, and revoke the old one.
	AtVendor bool
	// Overlap is how long the plugin must work on the new credential before the old
	// one is revoked. See [RotationPolicy.OverlapOrDefault].
	Overlap time.Duration
	// Window is when a scheduled rotation may start and revoke, as in
	// "Mon-Thu 09:00-15:00 Europe/Berlin". Empty is at any time.
	Window string
	// RevokePasted lets Plugsafe revoke a credential that a person entered, which
	// may be in use elsewhere.
	RevokePasted bool
	// AllowSwap consents to [RotationSwap], where a lost reply locks the plugin out.
	AllowSwap bool
}

// OverlapOrDefault is Overlap, or else 24 hours, or half of Every if that is less.
func (p RotationPolicy) OverlapOrDefault() time.Duration {
	switch {
	case p.Overlap > 0:
		return p.Overlap
	case p.Every > 0:
		return min(defaultOverlap, p.Every/2)
	}
	return defaultOverlap
}

// Check validates the policy. Whether the plugin's type can follow it is for the server to say.
func (p RotationPolicy) Check() error {
	const field = "spec.rotation."
	if err := checkDuration(field+"every", p.Every); err != nil {
		return err
	}
	if err := checkDuration(field+"overlap", p.Overlap); err != nil {
		return err
	}
	if p.Every != 0 && p.Overlap >= p.Every {
		return BadField(field+"overlap", "must be shorter than every, as one rotation ends before the next begins")
	}
	if err := checkText(field+"window", p.Window, MaxNameBytes); err != nil {
		return err
	}
	if _, err := window.Parse(p.Window); err != nil {
		return BadField(field+"window", "%v", err)
	}
	return nil
}

func checkDuration(field string, d time.Duration) error {
	if d != 0 && (d < time.Second || d > maxEvery) {
		return BadField(field, "must lie between 1s and %s", text.Days(maxEvery))
	}
	return nil
}

// policyDocument is a [RotationPolicy] as people write it.
type policyDocument struct {
	Every        writtenDuration `json:"every,omitempty"`
	AtVendor     bool            `json:"at_vendor,omitempty"`
	Overlap      writtenDuration `json:"overlap,omitempty"`
	Window       string          `json:"window,omitempty"`
	RevokePasted bool            `json:"revoke_pasted,omitempty"`
	AllowSwap    bool            `json:"allow_swap,omitempty"`
}

type writtenDuration time.Duration

func (d writtenDuration) MarshalText() ([]byte, error) {
	return []byte(text.Days(time.Duration(d))), nil
}

func (d *writtenDuration) UnmarshalText(data []byte) error {
	parsed, err := text.ParseDuration(string(data))
	*d = writtenDuration(parsed)
	return err
}

// MarshalJSON writes durations as people do, as in "30d".
func (p RotationPolicy) MarshalJSON() ([]byte, error) {
	return json.Marshal(policyDocument{
		Every:        writtenDuration(p.Every),
		AtVendor:     p.AtVendor,
		Overlap:      writtenDuration(p.Overlap),
		Window:       p.Window,
		RevokePasted: p.RevokePasted,
		AllowSwap:    p.AllowSwap,
	})
}

// UnmarshalJSON is the inverse of [RotationPolicy.MarshalJSON].
func (p *RotationPolicy) UnmarshalJSON(data []byte) error {
	var document policyDocument
	if err := json.Unmarshal(data, &document); err != nil {
		return err
	}
	*p = RotationPolicy{
		Every:        time.Duration(document.Every),
		AtVendor:     document.AtVendor,
		Overlap:      time.Duration(document.Overlap),
		Window:       document.Window,
		RevokePasted: document.RevokePasted,
		AllowSwap:    document.AllowSwap,
	}
	return nil
}

// RotationModel says who chooses a new secret, and whether the old one outlives that.
type RotationModel string

const (
	// RotationRegister is a secret that Plugsafe makes and the vendor adds beside the old one.
	RotationRegister RotationModel = "register"
	// RotationMint is one that the vendor makes beside the old one, and shows once.
	RotationMint RotationModel = "mint"
	// RotationSet is one that Plugsafe makes and that replaces the old one at once.
	RotationSet RotationModel = "set"
	// RotationSwap is one that the vendor makes, shows once, and that replaces the
	// old one at once. If that reply is lost, nobody has a working credential.
	RotationSwap RotationModel = "swap"
)

// Overlaps reports whether the old credential stays valid until it is revoked.
func (m RotationModel) Overlaps() bool { return m == RotationRegister || m == RotationMint }

// RotationMethod describes how a type rotates one kind of credential at its vendor.
type RotationMethod struct {
	Kind  CredentialKind
	Model RotationModel
	// Permission says in a sentence what the credential must be allowed to do for that.
	Permission string
	// Risk says in a sentence what that permission allows a thief to do.
	Risk string
}

// RotationStep is a part of a rotation at the vendor.
type RotationStep string

// The steps, in their order.
const (
	// StepIntend checks with the vendor, and stores what is about to be asked of it.
	StepIntend RotationStep = "intend"
	// StepMake is the one call that makes the new credential.
	StepMake RotationStep = "make"
	// StepReconcile finds out what came of that call, if its reply was lost.
	StepReconcile RotationStep = "reconcile"
	// StepProve logs in with the new credential until that works three times in a row.
	StepProve RotationStep = "prove"
	// StepSwitch makes it the plugin's newest. It is one write, so only events show it.
	StepSwitch RotationStep = "switch"
	// StepOverlap counts the time for which the plugin works on it.
	StepOverlap RotationStep = "overlap"
	// StepRevoke ends the old credential at the vendor.
	StepRevoke RotationStep = "revoke"
)

// RotationStatus is where a plugin stands with its [RotationPolicy].
type RotationStatus struct {
	// Step is empty unless a rotation at the vendor is under way.
	Step RotationStep `json:"step,omitempty"`
	// Last is when the plugin last moved to a credential that Plugsafe made.
	Last time.Time `json:"last,omitzero"`
	// Next is when the next rotation starts, or is tried again. Without
	// [RotationPolicy.AtVendor] it is when the credential becomes overdue.
	Next time.Time `json:"next,omitzero"`
	// RevokeAt is when the overlap ends, if the plugin goes on working.
	RevokeAt time.Time `json:"revoke_at,omitzero"`
	// Overdue means that the credential in use is older than [RotationPolicy.Every].
	Overdue bool `json:"overdue,omitempty"`
	// Obstacle says what is in the way, and what to do. [PluginStatus.Warning] repeats it.
	Obstacle string `json:"obstacle,omitempty"`
	// NeedsPerson means that Plugsafe will not get past Obstacle by trying again.
	NeedsPerson bool `json:"needs_person,omitempty"`
	// Request is the ID of the last [RotationRequest] that the manager has taken up.
	Request string `json:"request,omitempty"`
	// Ours are the credentials that Plugsafe made for this plugin and has not revoked.
	Ours []VendorCredential `json:"ours,omitempty"`
	// Others are the rest of those that the vendor listed when it was last asked, up to 50.
	Others []VendorCredential `json:"others,omitempty"`
}

// VendorCredential is a credential as its vendor names it. The text is the
// vendor's, and not to be trusted.
type VendorCredential struct {
	ID      string    `json:"id,omitempty"`
	Name    string    `json:"name,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
	// Credential names the stored credential that it is, if that is known.
	Credential string `json:"credential,omitempty"`
}

// RotationAction is what a [RotationRequest] asks for.
type RotationAction string

const (
	// RotationStart rotates now, whatever the schedule and the window. It also resumes.
	RotationStart RotationAction = "start"
	// RotationAbandon gives up the rotation that is under way or failing. A new
	// credential that is not in use yet is withdrawn, and the old one is not revoked.
	RotationAbandon RotationAction = "abandon"
	// RotationResume lets the schedule go on after it has stopped to wait for a person.
	RotationResume RotationAction = "resume"
)

// RotationRequest steers a plugin's rotation at the vendor.
type RotationRequest struct {
	Plugin string
	Action RotationAction
	// Overlap, with [RotationStart], replaces the policy's. The revocation then
	// ignores the window too, and an overlap that is under way is cut to this length.
	Overlap time.Duration
}

// Check validates the request.
func (r RotationRequest) Check() error {
	switch {
	case r.Action != RotationStart && r.Action != RotationAbandon && r.Action != RotationResume:
		return BadField("action", "must be %s, %s or %s", RotationStart, RotationAbandon, RotationResume)
	case r.Overlap != 0 && r.Action != RotationStart:
		return BadField("overlap", "goes only with the action %s", RotationStart)
	}
	return checkDuration("overlap", r.Overlap)
}
