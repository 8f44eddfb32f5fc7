package types

// PluginAction is something that a person has a stored plugin do. It is no edit, so
// applying the plugin's file does not undo it.
type PluginAction string

const (
	// PluginPause stops the plugin and all its calls to the vendor. It keeps its
	// credentials, its inventory and its place in the audit log.
	PluginPause PluginAction = "pause"
	// PluginResume starts a paused plugin again.
	PluginResume PluginAction = "resume"
	// PluginSync has the plugin sync its inventory now, even if it is waiting after a failure.
	PluginSync PluginAction = "sync"
)

// CredentialCheck is what the vendor has just said of one stored credential.
type CredentialCheck struct {
	// Credential is empty for the tokens of a plugin that is connected by OAuth.
	Credential string `json:"credential"`
	// Reason is empty if the credential works. Otherwise Message says what is wrong.
	Reason  VendorReason `json:"reason,omitempty"`
	Message string       `json:"message,omitempty"`
}

// Works reports whether the vendor has accepted the credential.
func (c CredentialCheck) Works() bool { return c.Reason == "" }
