package lineup

import (
	"cmp"
	"slices"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// Syncs reports whether a type has the setting for syncing an inventory.
func Syncs(typ *types.PluginType) bool { return hasSetting(typ, plugins.SyncIntervalSetting()) }

// HasInventory also holds for a plugin whose type stores one without that setting.
func HasInventory(typ *types.PluginType, status types.PluginStatus) bool {
	return Syncs(typ) || len(status.Inventory) > 0
}

// DeliversEvents reports whether a type has the setting for that.
func DeliversEvents(typ *types.PluginType) bool { return hasSetting(typ, plugins.EventsSetting()) }

// hasSetting is not misled by a type's own setting of the same name.
func hasSetting(typ *types.PluginType, shared types.Setting) bool {
	return slices.ContainsFunc(typ.Settings, func(setting types.Setting) bool {
		return setting.Name == shared.Name && setting.Kind == shared.Kind && setting.Title == shared.Title
	})
}

// Destination is a setting that says where a plugin sends its credential.
type Destination struct{ Title, Value string }

// Destinations are in the order of the type's settings.
func Destinations(typ *types.PluginType, settings map[string]string) []Destination {
	var all []Destination
	for _, setting := range typ.Settings {
		if value := settings[setting.Name]; setting.Destination && value != "" {
			all = append(all, Destination{Title: cmp.Or(setting.Title, setting.Name), Value: value})
		}
	}
	return all
}

// IsAtWork holds for a plugin that does its work, on whichever credential.
func IsAtWork(code types.StatusCode) bool {
	return code == types.StatusRunning || code == types.StatusDegraded
}

// Trouble is how much a plugin needs a person. The worst sorts first.
type Trouble byte

// The degrees of trouble.
const (
	// Broken does no work, and will not until someone acts.
	Broken Trouble = iota
	// Impaired may recover by itself, or works on an older credential.
	Impaired
	Warned
	// Idle is paused, or has not started.
	Idle
	NoTrouble
)

// TroubleOf goes by the status alone.
func TroubleOf(status types.PluginStatus) Trouble {
	switch code := status.Code; {
	case code == types.StatusUnauthorized, code == types.StatusNoCredentials, code == types.StatusError:
		return Broken
	case code == types.StatusDegraded, code == types.StatusUnreachable, status.Rotation.NeedsPerson:
		return Impaired
	case status.Warning != "":
		return Warned
	case code != types.StatusRunning:
		return Idle
	}
	return NoTrouble
}
