package types

import "time"

// PluginRequest creates or edits a plugin, together with credentials.
type PluginRequest struct {
	Plugin Plugin
	// Credentials are in order of age: the last match is the newest.
	Credentials []PluginStaticCredentials
	Options     WriteOptions
}

// WriteOptions change how a write is carried out.
type WriteOptions struct {
	// NoCheck stores a credential without trying it at the vendor. The audit
	// event records that.
	NoCheck bool
	// DryRun validates, checks and plans, and stores nothing.
	DryRun bool
	// RetireAfter deletes the credentials that the new one supersedes, once it
	// has worked for this long.
	RetireAfter time.Duration
	// RefuseSecretInUse refuses a credential that has the secret which the plugin
	// runs on, unless it brings a new expiry, label or destination.
	// Without it, that is a [Twin].
	RefuseSecretInUse bool
}

// WriteResult says what a write did, or in a dry run what it would do.
type WriteResult struct {
	// Plugin is the name of the plugin that was written.
	Plugin string `json:"plugin,omitempty"`
	// Created is true for a new plugin.
	Created bool `json:"created,omitempty"`
	// Revision is the plugin's revision after the write.
	Revision string `json:"revision,omitempty"`
	// Edited lists the fields that changed, without their values.
	Edited []string `json:"edited,omitempty"`
	// Added and Removed name credentials.
	Added   []string `json:"added,omitempty"`
	Removed []string `json:"removed,omitempty"`
	// Twins are those of Added whose secrets are not new.
	Twins []Twin `json:"twins,omitempty"`
	// RolledBackTo names the credential that a rollback has left as the newest.
	RolledBackTo string `json:"rolled_back_to,omitempty"`
	// RotationRequest is the ID that a [RotationRequest] was given.
	RotationRequest string `json:"rotation_request,omitempty"`
	// Notices are sentences for the person who asked, such as what the permission
	// to rotate allows a thief to do.
	Notices []string `json:"notices,omitempty"`
	// Warnings are sentences about what was accepted, but looks like a slip.
	Warnings []string `json:"warnings,omitempty"`
	// Action is set if a [PluginAction] has changed anything.
	Action PluginAction `json:"action,omitempty"`
	// Restart numbers the fresh start that it has asked the manager for. Later ones are higher.
	Restart int64 `json:"restart,omitempty"`
}

// Twin is a credential that was added with a secret which its plugin has, or had,
// already. It keeps the age of that secret, and retires nothing.
type Twin struct {
	Name string `json:"name"`
	// Of names the earlier credential. Deleted says that it is no longer stored.
	Of      string `json:"of"`
	Deleted bool   `json:"deleted,omitempty"`
	// GoesBack means that the plugin leaves its present secret for this older one.
	GoesBack bool `json:"goes_back,omitempty"`
	// DropsExpiry means that an edit has left out the expiry that the earlier one has.
	DropsExpiry bool `json:"drops_expiry,omitempty"`
}

// RollbackRequest takes a plugin back to the credential before its newest.
type RollbackRequest struct {
	Plugin string
	// From is optional. It makes the request a conflict unless it names the newest match.
	From string
	// DryRun says what would be deleted. It calls no vendor, and stores nothing.
	DryRun bool
}

// Changed reports whether the write did anything.
func (r WriteResult) Changed() bool {
	isRequest := r.RotationRequest != "" || r.Action != ""
	return r.Created || isRequest || len(r.Edited)+len(r.Added)+len(r.Removed) > 0
}

// Page asks for one page of a list. A list call returns the token of the next
// page, which is empty after the last. A page before the last may be short.
type Page struct {
	// Size defaults to 100 and is at most 1,000.
	Size  int
	Token string
}

// PluginQuery lists plugins in order of name.
type PluginQuery struct {
	Page
	// Search is a part of the name or the type, in any case.
	Search string
	Status StatusCode
	// TroubleFirst puts the plugins that need a person before the others, the worst first.
	TroubleFirst bool
}

// CredentialQuery lists credentials: those of Plugin, newest first and on one
// page; or the one called Name; or else all, in order of name.
type CredentialQuery struct {
	Page
	Plugin string
	Name   string
}

// InventoryQuery lists a plugin's inventory in order of kind and ID.
type InventoryQuery struct {
	Page
	Plugin string
	Kind   string
	// Search is words, each a part of an item's name, its ID or an attribute's value, in any case.
	Search string
}

// OAuthRequest starts an authorization code flow.
type OAuthRequest struct {
	// Plugin is created when the flow completes. If it carries a revision, the
	// existing plugin of that name gets new tokens instead.
	Plugin      Plugin
	RedirectURL string
	// Session binds the flow to one browser session.
	Session Secret
}

// OAuthCallback is what the vendor's redirect brought back. An empty Code
// abandons the flow.
type OAuthCallback struct {
	State   Secret
	Code    Secret
	Session Secret
}
