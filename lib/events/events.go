// Package events names the audit events and defines the log's interfaces.
//
// An event commits in the same transaction as the change that it records, and
// before a secret that it covers is returned: no event, no change and no secret.
package events

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/plugsafe/plugsafe/api/types"
)

// The event types. A host may use any other that is not [Reserved].
const (
	PluginCreate = "plugin.create"
	PluginUpdate = "plugin.update"
	PluginDelete = "plugin.delete"
	// These are a person's requests. PluginCheck is a success if every credential works.
	PluginPause  = "plugin.pause"
	PluginResume = "plugin.resume"
	PluginSync   = "plugin.sync"
	PluginCheck  = "plugin.check"
	// PluginStatus is a change of status code. It is a success if the plugin now runs.
	PluginStatus = "plugin.status"
	// IncidentOpen is trouble that has lasted, where PluginStatus tells of each blip.
	// IncidentClose follows it when the plugin has recovered, or is deleted.
	IncidentOpen  = "plugin.incident.open"
	IncidentClose = "plugin.incident.close"
	// DeliveryDropped is an event that was given up: the vendor refused it again
	// after accepting a later one.
	DeliveryDropped = "plugin.delivery.dropped"
	// DeliveryLost is pruning that removed events before a plugin had delivered them.
	DeliveryLost = "plugin.delivery.lost"
	// InventoryHold is a large deletion that was not carried out. InventoryAccept is
	// a person's consent to it, and InventoryDelete says that it has happened.
	InventoryHold   = "plugin.inventory.hold"
	InventoryAccept = "plugin.inventory.accept"
	InventoryDelete = "plugin.inventory.delete"

	CredentialsCreate = "plugin.credentials.create"
	CredentialsDelete = "plugin.credentials.delete"
	// CredentialsRead is a read over the API, or a start of a plugin.
	CredentialsRead = "plugin.credentials.read"
	// CredentialsCompare is a write that learned that a secret differs from the
	// stored ones and stored nothing. Many of them are someone guessing.
	CredentialsCompare  = "plugin.credentials.compare"
	CredentialsExpiring = "plugin.credentials.expiring"
	// CredentialsReject is a write or a rollback whose credential failed its check with the vendor.
	CredentialsReject = "plugin.credentials.reject"

	// CredentialsOverdue is a credential that has passed the age in its plugin's rotation policy.
	CredentialsOverdue = "plugin.credentials.overdue"
	// CredentialsExpiry is the vendor's word on when a stored credential ends.
	CredentialsExpiry = "plugin.credentials.expiry"
	// CredentialsRevoke is a credential that Plugsafe has ended at the vendor.
	CredentialsRevoke = "plugin.credentials.revoke"

	// RotationRequest is someone starting, abandoning or resuming a rotation at the vendor.
	RotationRequest = "plugin.rotation.request"
	// RotationStep is progress in one. Its details have the "step", and as those of the
	// next two do, the ID of the "request" if there was one.
	RotationStep = "plugin.rotation.step"
	// RotationDone ends one, and RotationFail is a setback or a stop that needs a person.
	RotationDone = "plugin.rotation.done"
	RotationFail = "plugin.rotation.fail"

	AccessDenied = "access.denied"

	UserCreate   = "user.create"
	UserDelete   = "user.delete"
	UserReset    = "user.reset"
	UserPassword = "user.password"
	UserLogin    = "user.login"
	UserLogout   = "user.logout"
	// A host may have had events of these three types first. Its own keep its code, PS900.
	UserRole      = "user.role"
	PasskeyAdd    = "user.passkey.add"
	PasskeyRemove = "user.passkey.remove"

	IdentityIssue  = "identity.issue"
	IdentityRevoke = "identity.revoke"

	// A host may have had events of these two types first, too.
	CARotate = "ca.rotate"
	CAFinish = "ca.finish"

	KeysRotate   = "keys.rotate"
	StoreBackup  = "store.backup"
	StoreRestore = "store.restore"
	StoreRecover = "store.recover"
	AuditPrune   = "audit.prune"
	// AuditForged stands in for an entry that no holder of our keys wrote.
	AuditForged = "audit.forged"
)

const hostCode = "PS900"

var codes = map[string]string{
	PluginCreate:        "PS100",
	PluginUpdate:        "PS101",
	PluginDelete:        "PS102",
	PluginStatus:        "PS103",
	DeliveryDropped:     "PS104",
	DeliveryLost:        "PS105",
	IncidentOpen:        "PS106",
	IncidentClose:       "PS107",
	InventoryHold:       "PS108",
	InventoryAccept:     "PS109",
	InventoryDelete:     "PS110",
	PluginPause:         "PS111",
	PluginResume:        "PS112",
	PluginSync:          "PS113",
	PluginCheck:         "PS114",
	CredentialsCreate:   "PS200",
	CredentialsDelete:   "PS201",
	CredentialsRead:     "PS202",
	CredentialsCompare:  "PS203",
	CredentialsExpiring: "PS204",
	CredentialsReject:   "PS205",
	CredentialsOverdue:  "PS206",
	CredentialsExpiry:   "PS207",
	CredentialsRevoke:   "PS208",
	RotationRequest:     "PS250",
	RotationStep:        "PS251",
	RotationDone:        "PS252",
	RotationFail:        "PS253",
	AccessDenied:        "PS300",
	UserCreate:          "PS400",
	UserDelete:          "PS401",
	UserReset:           "PS402",
	UserPassword:        "PS403",
	UserLogin:           "PS404",
	UserLogout:          "PS405",
	UserRole:            "PS406",
	PasskeyAdd:          "PS407",
	PasskeyRemove:       "PS408",
	IdentityIssue:       "PS500",
	IdentityRevoke:      "PS501",
	CARotate:            "PS502",
	CAFinish:            "PS503",
	KeysRotate:          "PS600",
	StoreBackup:         "PS601",
	StoreRestore:        "PS602",
	StoreRecover:        "PS603",
	AuditPrune:          "PS604",
	AuditForged:         "PS605",
}

// ManagerUser is the user in the events of the plugin manager.
const ManagerUser = "plugin-manager"

// Types lists the types of Plugsafe's own events, in order.
func Types() []string { return slices.Sorted(maps.Keys(codes)) }

// Stamp returns event with a new UID, the time now and the code of its type,
// which ends in I for a success and in W for a failure.
func Stamp(event types.Event, now time.Time) types.Event {
	return stamp(event, cmp.Or(codes[event.Type], hostCode), now)
}

// StampHosts is [Stamp] for one of a host's own events.
func StampHosts(event types.Event, now time.Time) types.Event { return stamp(event, hostCode, now) }

func stamp(event types.Event, code string, now time.Time) types.Event {
	event.Code = code + "W"
	if event.Success {
		event.Code = code + "I"
	}
	event.UID, event.Time, event.Sequence = uuid.NewString(), now.UTC(), 0
	return event
}

var sharedWithHosts = []string{UserRole, PasskeyAdd, PasskeyRemove, CARotate, CAFinish}

// Reserved reports whether eventType is Plugsafe's alone, or starts with
// "plugin.", "audit." or "plugsafe.", under which it may add more.
func Reserved(eventType string) bool {
	if slices.Contains(sharedWithHosts, eventType) {
		return false
	}
	word, _, _ := strings.Cut(eventType, ".")
	return codes[eventType] != "" || word == "plugin" || word == "audit" || word == "plugsafe"
}
