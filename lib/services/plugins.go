package services

import (
	"context"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/closed"
)

// StoredPlugin is a plugin as of one read.
type StoredPlugin struct {
	types.Plugin
	// Created is zero for a plugin from the first release.
	Created time.Time
	// CredentialNames are the names of its credentials, oldest first.
	CredentialNames []string
	// SelectedLate holds the credentials that came to match by an edit of the reference,
	// each with the newest sequence number then. No rotation until then has superseded it.
	SelectedLate map[string]int64
	Progress     Progress
	// AcceptedDeletions are the IDs of held deletions that a person has consented to.
	AcceptedDeletions []string
	Rotating          RotationMarks
	// Paused means that a person has asked for that. The status says when it has stopped.
	Paused bool
	// Restart counts the requests that the plugin start afresh.
	Restart int64
	// FromFormat1 means that it got its destination from a release that took a web
	// page for a success. It goes on doing so while its vendor sends nothing else.
	FromFormat1 bool
	// Damaged marks a record that does not decode. It has a name and a status alone.
	Damaged bool
	// Origin is set by the read.
	Origin Origin
}

// Origin is storage's own note of the record that a [StoredPlugin] came from.
// Storage goes by it alone, so changing the other fields redirects no write.
type Origin interface{ closed.Interface }

// PluginReader reads plugins.
type PluginReader interface {
	closed.Interface
	// GetPlugin returns a plugin with its status and progress.
	GetPlugin(ctx context.Context, name string) (*StoredPlugin, error)
	// GetPluginSpec is GetPlugin without those, for a caller who is about to write.
	GetPluginSpec(ctx context.Context, name string) (*StoredPlugin, error)
	// ListPlugins returns a page of plugins with their statuses.
	ListPlugins(ctx context.Context, query types.PluginQuery) ([]types.Plugin, string, error)
	// ListPluginsWithin is ListPlugins for those in scope.
	ListPluginsWithin(ctx context.Context, scope *types.Scope, query types.PluginQuery) ([]types.Plugin, string, error)
}

// PluginWriter writes a plugin and its credentials, all or nothing.
type PluginWriter interface {
	closed.Interface
	// CreatePlugin draws the plugin's label, and stores it with its first credentials.
	CreatePlugin(ctx context.Context, by Actor, change PluginChange) (types.WriteResult, error)
	// UpdatePlugin changes a plugin, or fails with [ErrStale]. A new destination
	// needs a new credential, and deletes all earlier ones.
	UpdatePlugin(ctx context.Context, by Actor, plugin *StoredPlugin, change PluginChange) (types.WriteResult, error)
	// DeletePlugin deletes a plugin and all that it owns.
	DeletePlugin(ctx context.Context, by Actor, name string) error
	// AcceptDeletions consents to deletions that the plugin's status shows as held.
	AcceptDeletions(ctx context.Context, by Actor, name string, ids []string) error
	// ControlPlugin stores a request to pause, resume or sync the plugin, for the manager.
	ControlPlugin(ctx context.Context, by Actor, name string, action types.PluginAction) (types.WriteResult, error)
	// RequestRestart has the manager start the plugin afresh. The caller records why.
	RequestRestart(ctx context.Context, plugin *StoredPlugin) error
	// SteerRotation stores a request about the plugin's rotation at the vendor, for the manager.
	SteerRotation(ctx context.Context, by Actor, req types.RotationRequest) (types.WriteResult, error)
}

// PluginChange is one write of a plugin and its credentials.
type PluginChange struct {
	// Plugin is the plugin as it is to be. In an update, nil leaves it as it is.
	Plugin *types.Plugin
	// Credentials are added in this order, so the last match is the newest. Those
	// without a name are given one. In an update, if the plugin selects its
	// credentials by label, they are given those labels unless they contradict them.
	Credentials []types.PluginStaticCredentials
	// Tokens take the place of Credentials for a plugin that is connected by OAuth.
	Tokens *OAuthTokens
	// RetireAfter is [types.WriteOptions.RetireAfter].
	RetireAfter time.Duration
	// RefuseSecretInUse is [types.WriteOptions.RefuseSecretInUse].
	RefuseSecretInUse bool
	// Checked tells the audit log that the caller has tried the newest match at the
	// vendor. Storage calls no vendor.
	Checked bool
	// DryRun returns the result, or the refusal, and writes nothing.
	DryRun bool
}

// OAuthTokens are what an authorization code flow gave a plugin.
type OAuthTokens struct {
	Access, Refresh types.Secret
	// Expires is zero for an access token that lasts.
	Expires time.Time
}

// PluginStateReader reads what the manager has stored about plugins.
type PluginStateReader interface {
	closed.Interface
	// Summarize adds up the statuses of all plugins.
	Summarize(ctx context.Context) (Summary, error)
	// InventorySizes counts the items of each plugin that has any.
	InventorySizes(ctx context.Context) ([]types.InventorySize, error)
	// ListInventory returns a page of a plugin's inventory.
	ListInventory(ctx context.Context, query types.InventoryQuery) ([]types.InventoryItem, string, error)
}

// Summary is the sum of all statuses. A plugin that has none yet is starting.
type Summary struct {
	ByStatus map[types.StatusCode]int64
	Totals
	// Oldest is when the oldest credential in use was made, and FirstExpiry when the
	// first one expires. Both go by plugin type.
	Oldest, FirstExpiry map[string]time.Time
	// Expiries are those of all credentials in use, in order. They must not be changed.
	Expiries []time.Time
}

// Totals are the sums of a [Summary] that need no more than adding.
type Totals struct {
	// These count events and items.
	Backlog, GivenUp, HeldItems int64
	// These count plugins.
	LostEvents, Overdue, Rotating, Obstructed, NeedPerson int64
}
