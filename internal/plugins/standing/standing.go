// Package standing says where each credential stands, and which need a person first.
// The pages and the command line share it, so that they agree.
package standing

import (
	"strings"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
)

// State is the part that a credential plays.
type State string

// The states. Where several would fit, the first counts.
const (
	Damaged State = "damaged"
	// Unregistered is a key whose public half a person has yet to give to the vendor.
	Unregistered State = "unregistered"
	InUse        State = "in_use"
	Rejected     State = "rejected"
	Expired      State = "expired"
	// Unselected lacks a label that the plugin selects its credentials by.
	Unselected State = "unselected"
	// Standby is one that the plugin can fall back on.
	Standby State = "standby"
)

// Credential is a stored credential beside its plugin's status.
type Credential struct {
	types.CredentialInfo
	PluginType string
	State      State
	// These hold whatever the state. The manager passes over a match only when the vendor rejects it.
	IsInUse, Matches, HasExpired, IsPassedOver bool
	// NextRotation is set for the credential in use, if its plugin has a policy.
	// Automatic says that Plugsafe will carry that out.
	NextRotation time.Time
	Automatic    bool
	// RetireAt is when Plugsafe will delete or revoke it, if the plugin goes on working.
	RetireAt time.Time
	// Concern says in a few words what needs a person, or is empty.
	Concern string
	Urgency Urgency
}

// Of takes a plugin's credentials newest first, and returns them so.
func Of(plugin *types.Plugin, credentials []types.CredentialInfo, now time.Time) []Credential {
	status := plugin.Status
	matches := lineup.Matches(plugin, credentials)
	all := make([]Credential, len(credentials))
	isPassedOver := false
	for i, info := range credentials {
		name := info.Metadata.Name
		isPassedOver = (isPassedOver || name == status.NewestCredential) && name != status.Credential
		place := lineup.Index(matches, name)
		c := Credential{
			CredentialInfo: info,
			PluginType:     plugin.Spec.Type,
			IsInUse:        name == status.Credential,
			Matches:        types.MatchLabels(info.Metadata.Labels, plugin.Selector()),
			HasExpired:     lineup.HasExpired(info.Metadata, now),
		}
		c.IsPassedOver = isPassedOver && c.Matches
		c.State = c.state(plugin, place == 0)
		if c.IsInUse {
			c.NextRotation = status.Rotation.Next
			c.Automatic = plugin.Policy().AtVendor
		} else if place > 0 {
			c.RetireAt = retireAt(plugin, info)
		}
		c.Urgency, c.Concern = c.assess(plugin, now)
		all[i] = c
	}
	return all
}

func (c Credential) state(plugin *types.Plugin, isNewest bool) State {
	// A paused plugin does not act on a check, and goes on naming the credential that it had.
	failedWhilePaused := plugin.Status.Code == types.StatusPaused && !c.Rejected.Before(plugin.Status.Since)
	switch {
	case c.Damaged:
		return Damaged
	case isNewest && awaitsRegistration(plugin, c.CredentialInfo):
		return Unregistered
	case c.IsInUse && !failedWhilePaused:
		return InUse
	case c.IsInUse, c.IsPassedOver, !c.Rejected.IsZero() && !c.HasExpired:
		return Rejected
	case c.HasExpired:
		return Expired
	case !c.Matches:
		return Unselected
	}
	return Standby
}

// awaitsRegistration reports whether newest is a key that was made for a person to
// register, and that the vendor has yet to accept.
func awaitsRegistration(plugin *types.Plugin, newest types.CredentialInfo) bool {
	name := newest.Metadata.Name
	_, isOurs := lineup.MadeAtVendor(plugin.Status.Rotation, name)
	if newest.PublicKey == nil || !newest.Generated || isOurs {
		return false
	}
	status := plugin.Status
	runsOnOlder := status.Code == types.StatusRunning && status.Credential != name
	// Where no credential works, only the warning tells it from a key that was revoked.
	return runsOnOlder || strings.Contains(status.Warning, "public-key "+name)
}

// retireAt takes a match that is older than the newest.
func retireAt(plugin *types.Plugin, older types.CredentialInfo) time.Time {
	status := plugin.Status
	if !status.RetireAt.IsZero() {
		return status.RetireAt
	}
	if _, isOurs := lineup.MadeAtVendor(status.Rotation, older.Metadata.Name); isOurs || plugin.Policy().RevokePasted {
		return status.Rotation.RevokeAt
	}
	return time.Time{}
}

// Title is the state for people.
func (s State) Title() string {
	switch s {
	case Unregistered:
		return "awaits registration"
	case Unselected:
		return "not selected"
	}
	return strings.ReplaceAll(string(s), "_", " ")
}
