package events

import (
	"cmp"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

var sentences = map[string]string{
	PluginCreate:        "{user} created plugin {plugin}",
	PluginUpdate:        "{user} edited plugin {plugin}",
	PluginDelete:        "{user} deleted plugin {plugin}",
	PluginPause:         "{user} paused plugin {plugin}",
	PluginResume:        "{user} resumed plugin {plugin}",
	PluginSync:          "{user} had plugin {plugin} sync at once",
	PluginCheck:         "{user} checked the credentials of {plugin}",
	PluginStatus:        "Plugin {plugin} is now {status}",
	DeliveryDropped:     "Plugin {plugin} gave up on an event",
	DeliveryLost:        "Plugin {plugin} lost events",
	IncidentOpen:        "Plugin {plugin} is {status} and needs attention",
	IncidentClose:       "The trouble with plugin {plugin} is over",
	InventoryHold:       "Plugin {plugin} held back a large deletion",
	InventoryAccept:     "{user} accepted a large deletion from the inventory of {plugin}",
	InventoryDelete:     "Plugin {plugin} carried out a large deletion",
	CredentialsCreate:   "{user} added credential {name} to {plugin}",
	CredentialsDelete:   "{user} deleted credential {name} of {plugin}",
	CredentialsRead:     "{user} read credential {name} of {plugin}",
	CredentialsCompare:  "{user} compared a secret with those of {plugin}, and it differs",
	CredentialsExpiring: "Plugin {plugin} needs a new credential",
	CredentialsReject:   "{user} tried a credential for {plugin}, and it failed its check",
	CredentialsOverdue:  "Plugin {plugin} is overdue for rotation",
	CredentialsExpiry:   "The vendor has given the expiry of credential {name} of {plugin}",
	CredentialsRevoke:   "A credential of {plugin} was revoked at the vendor",
	RotationRequest:     "{user} steered the rotation of {plugin}",
	RotationStep:        "Rotation of {plugin}",
	RotationDone:        "The rotation of {plugin} is over",
	RotationFail:        "The rotation of {plugin} needs attention",
	AccessDenied:        "{user} was denied",
	UserCreate:          "{user} added user {name}",
	UserDelete:          "{user} removed user {name}",
	UserReset:           "{user} reset the account of {name}",
	UserPassword:        "{user} chose a password",
	UserLogin:           "Sign-in by {user}",
	UserLogout:          "{user} signed out",
	UserRole:            "{user} changed the role of {name}",
	PasskeyAdd:          "{user} added a passkey",
	PasskeyRemove:       "{user} removed a passkey",
	IdentityIssue:       "{user} issued identity {name}",
	IdentityRevoke:      "{user} revoked identity {name}",
	CARotate:            "{user} began to replace the CA",
	CAFinish:            "{user} dropped the old CA",
	KeysRotate:          "Key rotation by {user}",
	StoreBackup:         "{user} took a backup",
	StoreRestore:        "The store was restored from a backup",
	StoreRecover:        "{user} freed room in the store",
	AuditPrune:          "Old audit events were pruned",
	AuditForged:         "A forged audit entry was found",
}

// failures are for the types whose sentence would claim too much of one.
var failures = map[string]string{
	UserPassword:  "{user} failed to change their password",
	PasskeyAdd:    "{user} failed to add a passkey",
	PasskeyRemove: "{user} failed to remove a passkey",
}

// Summary describes event in one line of plain text, of at most maxBytes. It
// holds users' words, so escape it for wherever it goes.
func Summary(event types.Event, maxBytes int) string {
	sentence, ok := sentences[event.Type]
	isHosts := strings.HasPrefix(event.Code, hostCode)
	if !ok || isHosts {
		sentence = "{type} by {user}"
		if event.Name != "" {
			sentence = "{type} {name} by {user}"
		}
	}
	if event.Type == CredentialsRead && event.Identity != "" {
		sentence = "{identity} read credential {name} to serve {user}" // The person never sees it.
	}
	if event.Type == StoreRestore && !event.Success {
		sentence = "The server started over"
	}
	if failure, ok := failures[event.Type]; ok && !event.Success && !isHosts {
		sentence = failure
	}
	if event.Type == UserLogin {
		sentence = signInSentence(event)
	}
	summary := strings.NewReplacer(
		"{type}", event.Type, "{user}", cmp.Or(event.User, "someone"), "{name}", event.Name,
		"{identity}", event.Identity, "{plugin}", event.Plugin, "{status}", event.Details["status"],
	).Replace(sentence)
	if event.Message != "" {
		summary += ": " + event.Message
	}
	return text.Clip(text.Line(summary), maxBytes)
}

var methodsInWords = map[string]string{
	string(types.SignInPassword): " with a password",
	string(types.SignInPasskey):  " with a passkey",
	string(types.SignInSSO):      " through single sign-on",
	string(types.SignInLink):     " with a link",
	"cli":                        " on a command line",
}

func signInSentence(event types.Event) string {
	sentence := sentences[UserLogin] + methodsInWords[event.Details["method"]]
	if !event.Success {
		sentence += " failed"
	}
	return sentence
}
