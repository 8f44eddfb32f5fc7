package pluginhost

import (
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

var models = []types.RotationModel{types.RotationRegister, types.RotationMint, types.RotationSet, types.RotationSwap}

// describeRotators validates a type's rotators, and lists them in its description.
func describeRotators(t *plugins.Type) error {
	t.Rotations = nil
	for _, rotator := range t.Rotators {
		if err := CheckRotator(t, rotator); err != nil {
			return trace.Wrap(err)
		}
		if _, err := t.RotationOf(rotator.Kind); err == nil {
			return trace.BadParameter("plugin type %s has two rotators for the kind %s", t.Name, rotator.Kind)
		}
		t.Rotations = append(t.Rotations, rotator.RotationMethod)
	}
	return nil
}

// CheckRotator refuses one that lacks a part which its model needs.
func CheckRotator(t *plugins.Type, rotator plugins.Rotator) error {
	var missing string
	switch {
	case !slices.Contains(t.Credentials, rotator.Kind):
		missing = "a Kind that the type takes"
	case !slices.Contains(models, rotator.Model):
		missing = "a Model"
	case rotator.Make == nil:
		missing = "Make"
	case rotator.Model.Overlaps() && (rotator.List == nil || rotator.Revoke == nil):
		missing = "List and Revoke, as its credentials overlap"
	case rotator.Permission == "" || rotator.Risk == "":
		missing = "Permission and Risk, which are shown to whoever turns it on"
	default:
		return nil
	}
	return trace.BadParameter("a rotator of plugin type %s needs %s", t.Name, missing)
}

// Rotator returns the one for a kind of credential. The error is that of
// [types.PluginType.RotationOf], or says that policy lacks the consent to a swap.
func (t *Type) Rotator(kind types.CredentialKind, policy types.RotationPolicy) (plugins.Rotator, error) {
	method, err := t.RotationOf(kind)
	if err != nil {
		return plugins.Rotator{}, trace.Wrap(err)
	}
	if method.Model == types.RotationSwap && !policy.AllowSwap {
		return plugins.Rotator{}, trace.BadParameter(
			"%s ends the old credential as it makes the new one, so a lost reply locks the plugin out "+
				"until a person gives it another. To accept that, set rotation.allow_swap to true.", t.Title)
	}
	rotator, _ := t.FindRotator(kind)
	return rotator, nil
}

// FindRotator is [Type.Rotator] for what has been begun, and needs no consent.
func (t *Type) FindRotator(kind types.CredentialKind) (_ plugins.Rotator, found bool) {
	i := slices.IndexFunc(t.Rotators, func(rotator plugins.Rotator) bool { return rotator.Kind == kind })
	if i < 0 {
		return plugins.Rotator{}, false
	}
	return t.Rotators[i], true
}
