package types

import (
	"fmt"
	"time"
)

// Plugin is a configured instance of a plugin type.
type Plugin struct {
	Metadata    Metadata          `json:"metadata"`
	Spec        PluginSpec        `json:"spec"`
	Credentials PluginCredentials `json:"credentials"`
	// Status is written by the manager and ignored on input.
	Status PluginStatus `json:"status,omitzero"`
}

// PluginSpec says what a plugin does.
type PluginSpec struct {
	Type     string            `json:"type"`
	Settings map[string]string `json:"settings,omitempty"`
	// Rotation is nil if a stored plugin has no policy. In an edit, nil leaves the
	// policy as it is, and an empty one removes it.
	Rotation *RotationPolicy `json:"rotation,omitempty"`
}

// PluginCredentials says how a plugin authenticates.
type PluginCredentials struct {
	// Ref selects among the plugin's static credentials. Nil selects them all.
	Ref *PluginStaticCredentialsRef `json:"credentials_ref,omitempty"`
	// OAuth marks a plugin that was connected by the OAuth authorization code
	// flow. It has no static credentials.
	OAuth bool `json:"oauth_authorization_code,omitempty"`
}

// PluginStaticCredentialsRef matches the credentials that carry all of its
// labels. The plugin starts on the match that was committed last.
type PluginStaticCredentialsRef struct {
	Labels map[string]string `json:"labels"`
}

// Label returns the value of [PluginLabel], which a stored plugin always has.
func (p *Plugin) Label() string { return p.Metadata.Labels[PluginLabel] }

// Selector returns the reference's labels, or nil if there is no reference.
func (p *Plugin) Selector() map[string]string {
	if p.Credentials.Ref == nil {
		return nil
	}
	return p.Credentials.Ref.Labels
}

// Policy returns the rotation policy, which is empty if there is none.
func (p *Plugin) Policy() RotationPolicy {
	if p.Spec.Rotation == nil {
		return RotationPolicy{}
	}
	return *p.Spec.Rotation
}

// Check validates all but the settings, whose rules belong to the plugin's
// type. owner is the [PluginLabel] that an edit may repeat, and empty for a new
// plugin.
func (p *Plugin) Check(owner string) error {
	if err := CheckName("metadata.name", p.Metadata.Name); err != nil {
		return err
	}
	if err := p.Metadata.check(owner); err != nil {
		return err
	}
	if err := CheckName("spec.type", p.Spec.Type); err != nil {
		return err
	}
	if err := p.Policy().Check(); err != nil {
		return err
	}
	switch {
	case !p.Metadata.Expires.IsZero():
		return BadField("metadata.expires", "belongs on a credential; plugins do not expire")
	case p.Metadata.Name == AssistName && p.Spec.Type != AssistType:
		return BadField("metadata.name", "is reserved for a plugin of type %s", AssistType)
	case p.Credentials.Ref == nil:
		return nil
	case p.Credentials.OAuth:
		return BadField("credentials.credentials_ref", "cannot be combined with oauth_authorization_code")
	case len(p.Selector()) == 0:
		return BadField("credentials.credentials_ref.labels",
			"is empty; leave credentials_ref out to select all of the plugin's credentials")
	}
	return checkLabels("credentials.credentials_ref.labels", p.Selector(), owner)
}

// StatusCode is a plugin's health in one word.
type StatusCode string

// The status codes.
const (
	StatusStarting StatusCode = "starting"
	StatusRunning  StatusCode = "running"
	// StatusDegraded is running on an older credential, as the newest does not work.
	StatusDegraded StatusCode = "degraded"
	// StatusUnauthorized means that the vendor rejected every matching credential.
	StatusUnauthorized  StatusCode = "unauthorized"
	StatusNoCredentials StatusCode = "no_credentials"
	StatusUnreachable   StatusCode = "unreachable"
	StatusError         StatusCode = "error"
	// StatusPaused means that a person has stopped the plugin, with [PluginPause].
	StatusPaused StatusCode = "paused"
)

// StatusCodes lists every code, the healthy ones first.
func StatusCodes() []StatusCode {
	return []StatusCode{
		StatusRunning, StatusStarting, StatusDegraded, StatusUnauthorized,
		StatusNoCredentials, StatusUnreachable, StatusError, StatusPaused,
	}
}

// PluginStatus is what the manager last saw of a plugin.
type PluginStatus struct {
	Code StatusCode `json:"code"`
	// Message says what is wrong and what to do.
	Message string `json:"message,omitempty"`
	// Since is when Code last changed.
	Since time.Time `json:"since,omitzero"`
	// Credential names the credential in use.
	Credential        string    `json:"credential,omitempty"`
	CredentialCreated time.Time `json:"credential_created,omitzero"`
	CredentialExpires time.Time `json:"credential_expires,omitzero"`
	// NewestCredential names the newest match that the manager has tried.
	NewestCredential string `json:"newest_credential,omitempty"`
	// Warning says what needs attention whatever Code is, such as a credential
	// that expires within 30 days. It may hold several.
	Warning string `json:"warning,omitempty"`
	// LastSync is when a sync or a delivery last succeeded.
	LastSync time.Time `json:"last_sync,omitzero"`
	// Inventory counts the items of each kind after the last sync.
	Inventory map[string]int64 `json:"inventory,omitempty"`
	// HeldDeletions are those that the last sync called for, and that were too large to believe.
	HeldDeletions []HeldDeletion `json:"held_deletions,omitempty"`
	// Backlog counts the events that wait for delivery. It can be some seconds old.
	Backlog int64 `json:"backlog,omitempty"`
	// GivenUp counts the events that the plugin has ever given up.
	GivenUp int64 `json:"given_up,omitempty"`
	// EventsLost is when pruning last removed events that the plugin had not
	// delivered. It is cleared a week later.
	EventsLost time.Time `json:"events_lost,omitzero"`
	// Rotation is empty for a plugin that has no policy and was never rotated at its vendor.
	Rotation RotationStatus `json:"rotation,omitzero"`
	// RetireAt is when the superseded credentials are deleted, if the plugin goes on working.
	RetireAt time.Time `json:"retire_at,omitzero"`
	// Restart is the last [WriteResult.Restart] whose outcome the status shows.
	Restart int64 `json:"restart,omitempty"`
}

// HeldDeletion is most of one kind of item, which the vendor no longer lists and
// the inventory still has.
type HeldDeletion struct {
	// ID changes when a sync misses other items, so consent to one covers no other.
	ID   string `json:"id"`
	Kind string `json:"kind"`
	// Count is how many items are missing, Of how many there were.
	Count int64 `json:"count"`
	Of    int64 `json:"of"`
	// Until is from when a sync that misses the same items deletes them.
	Until time.Time `json:"until"`
}

// String says what is missing, as in "150 of 200 items of kind user".
func (d HeldDeletion) String() string {
	return fmt.Sprintf("%d of %d items of kind %s", d.Count, d.Of, d.Kind)
}

// InventoryItem is one thing that a plugin found at its vendor: a user, a
// group, a computer. Its text is the vendor's, and not to be trusted.
type InventoryItem struct {
	Kind       string            `json:"kind"`
	ID         string            `json:"id"`
	Name       string            `json:"name"`
	Attributes map[string]string `json:"attributes,omitempty"`
	// Memo is a type's note for its next sync, such as when it last read the item.
	// It is stored with the item, and nobody else sees it.
	Memo string `json:"-"`
}

// InventoryChange is one committed batch of a sync's differences.
type InventoryChange struct {
	Plugin  string
	Changed []InventoryItem
	Removed []InventoryItem
}
