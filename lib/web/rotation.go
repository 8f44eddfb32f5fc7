package web

import (
	"slices"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
)

// steps are those of a rotation at the vendor, in their order.
var steps = []stepView{
	{Step: types.StepIntend, Title: "Prepare", Text: "Check with the vendor, and store what will be asked of it."},
	{Step: types.StepMake, Title: "Make", Text: "Make the new credential, in one call that is never repeated."},
	{Step: types.StepReconcile, Title: "Reconcile", Text: "The vendor's reply was lost. Find out what the call did."},
	{Step: types.StepProve, Title: "Prove", Text: "Log in with it until that works three times in a row."},
	{Step: types.StepSwitch, Title: "Switch", Text: "Move the plugin to it."},
	{Step: types.StepOverlap, Title: "Overlap", Text: "Work on it, with the old one to fall back on."},
	{Step: types.StepRevoke, Title: "Revoke", Text: "End the old one at the vendor."},
}

type stepView struct {
	Step          types.RotationStep
	Title, Text   string
	Done, Current bool
}

func stepTitle(step types.RotationStep) string {
	if i := slices.IndexFunc(steps, func(s stepView) bool { return s.Step == step }); i >= 0 {
		return steps[i].Title
	}
	return capitalize(string(step)) // A newer server may know more of them.
}

// rotationView is where a plugin stands with its rotation, and what a person can do about it.
type rotationView struct {
	types.RotationStatus
	Type   types.PluginType
	Policy types.RotationPolicy
	// Kind is that of the plugin's credential, and empty if it has none.
	Kind types.CredentialKind
	// Method is nil if that kind cannot be rotated at the vendor.
	Method *types.RotationMethod

	// newest names that credential, and works means that the plugin is running on it.
	newest        string
	works, paused bool
}

// Rotation goes by the newest match, as the server does.
func (o overview) Rotation() rotationView {
	r := rotationView{RotationStatus: o.Status.Rotation, Type: o.Type, Policy: o.Policy()}
	if newest := o.newestMatch(); newest != nil {
		r.Kind = newest.Kind
		r.newest = newest.Metadata.Name
		r.paused = o.Status.Code == types.StatusPaused
		r.works = newest.IsInUse && o.Status.Code == types.StatusRunning
	}
	if method, err := o.Type.RotationOf(r.Kind); err == nil {
		r.Method = &method
	}
	return r
}

// possibleKinds is the kind of the plugin's credential, or if it has none, those that it could get.
func (o overview) possibleKinds() []types.CredentialKind {
	if kind := o.Rotation().Kind; kind != "" {
		return []types.CredentialKind{kind}
	}
	return o.Type.Credentials
}

// HasPolicy is false if the policy is empty.
func (r rotationView) HasPolicy() bool { return r.Policy != types.RotationPolicy{} }

// Replaces is true if making a new credential ends the old one at once.
func (r rotationView) Replaces() bool { return r.Method != nil && !r.Method.Model.Overlaps() }

// NeedsConsent is true of a swap that the policy does not allow.
func (r rotationView) NeedsConsent() bool {
	return r.Method != nil && r.Method.Model == types.RotationSwap && !r.Policy.AllowSwap
}

// CanStart also holds while an old credential is still valid, as a leak does not wait for that.
func (r rotationView) CanStart() bool {
	return r.Method != nil && r.works && !lineup.HasAskedVendor(r.Step)
}

// CanResume is false for a plugin that is locked out, which needs a credential instead.
func (r rotationView) CanResume() bool { return r.NeedsPerson && r.works }

// HasOldValid is true from the switch until the old credential is revoked.
func (r rotationView) HasOldValid() bool {
	return r.Step == types.StepOverlap || r.Step == types.StepRevoke
}

// RevokesOld is false if the overlap will end with a credential for a person to revoke.
func (r rotationView) RevokesOld() bool {
	isOld := func(ours types.VendorCredential) bool { return ours.Credential != "" && ours.Credential != r.newest }
	return r.Policy.RevokePasted || slices.ContainsFunc(r.Ours, isOld)
}

// CanAbandon is true of a rotation that is under way or has left something undone,
// unless the vendor may have ended the old credential already.
func (r rotationView) CanAbandon() bool {
	if r.paused {
		return false
	}
	if r.Step != "" {
		return !lineup.HasAskedVendor(r.Step) || !r.Replaces()
	}
	isAboutThePolicy := r.Policy.AtVendor && (r.Method == nil || r.NeedsConsent())
	return r.Obstacle != "" && !r.NeedsPerson && !isAboutThePolicy
}

// Steps is empty unless a rotation is under way.
func (r rotationView) Steps() []stepView {
	current := slices.IndexFunc(steps, func(s stepView) bool { return s.Step == r.Step })
	if current < 0 {
		return nil
	}
	var shown []stepView
	for i, step := range steps {
		step.Done = i < current
		step.Current = i == current
		if step.Current || r.alwaysTakes(step.Step) {
			shown = append(shown, step)
		}
	}
	return shown
}

func (r rotationView) alwaysTakes(step types.RotationStep) bool {
	if step == types.StepOverlap || step == types.StepRevoke {
		return !r.Replaces()
	}
	return step != types.StepReconcile
}

// revokedOnDeletion reports whether Plugsafe ends c at the vendor once its record is gone.
func (s subject) revokedOnDeletion(c types.CredentialInfo) bool {
	method, err := s.Type.RotationOf(c.Kind)
	_, isOurs := lineup.MadeAtVendor(s.Status.Rotation, c.Metadata.Name)
	return err == nil && method.Model.Overlaps() && isOurs
}
