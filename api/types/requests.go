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
}

// Changed reports whether the write did anything.
func (r WriteResult) Changed() bool {
	return r.Created || len(r.Edited)+len(r.Added)+len(r.Removed) > 0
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
