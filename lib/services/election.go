package services

import (
	"context"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/closed"
	"github.com/plugsafe/plugsafe/lib/events"
)

// Election chooses the one process that runs a store's plugins.
type Election interface {
	closed.Interface
	// Lead campaigns until ctx ends, and calls lead for each term that it wins,
	// with a context that ends with the term.
	Lead(ctx context.Context, lead func(ctx context.Context, term Term))
}

// Term is the storage that the plugin manager works with while it leads. Its
// writes fail with [ErrStale] once another process could have taken over, and
// once the plugin that they concern is deleted. A handle that was opened during
// the term still reads after it, so that work in flight can end.
type Term struct {
	Plugins     PluginWatcher
	Credentials CredentialKeeper
	State       PluginState
	Rotations   RotationKeeper
	Events      events.History
}

// PluginWatcher tells of changes to plugins.
type PluginWatcher interface {
	PluginReader
	// WatchPlugins calls listed with the names of all plugins, then changed for
	// each write of a plugin or its credentials. Whenever the watch breaks, it
	// starts over with a new list. It returns when ctx ends.
	WatchPlugins(ctx context.Context, listed func(names []string), changed func(name string))
}

// CredentialKeeper gives running plugins their secrets.
type CredentialKeeper interface {
	closed.Interface
	// InspectCredentials is [CredentialLister.CredentialsOf] that goes by the secrets. Those
	// that do not open for the destination in the plugin's settings are damaged, and TwinOf
	// names the oldest stored one with the very same secret.
	InspectCredentials(ctx context.Context, plugin *StoredPlugin) ([]types.CredentialInfo, error)
	// OpenCredential records a read for the given purpose, which covers all uses
	// of the handle. The secret opens only for the destination in the plugin's settings.
	OpenCredential(ctx context.Context, by Actor, plugin *StoredPlugin, name, purpose string) (CredentialHandle, error)
	// OpenOAuthTokens is OpenCredential for a plugin that is connected by OAuth.
	OpenOAuthTokens(ctx context.Context, by Actor, plugin *StoredPlugin, purpose string) (OAuthHandle, error)
	// RecordRetries puts in the audit log how often a handle was used to try again.
	RecordRetries(ctx context.Context, by Actor, plugin *StoredPlugin, retries Retries) error
	// RecordExpiry stores when the vendor says that a credential ends. It is shown as
	// the credential's expiry, unless a person has given an earlier one.
	RecordExpiry(ctx context.Context, by Actor, plugin *StoredPlugin, name string, ends time.Time) error
	// RetireCredentials deletes credentials of a plugin that has not changed since it was read.
	RetireCredentials(ctx context.Context, by Actor, plugin *StoredPlugin, names []string, reason string) error
}

// Retries are the tries of a credential in one run of failures, after the first.
type Retries struct {
	// Credential is empty for OAuth tokens.
	Credential string
	Count      int
	Since      time.Time
}

// CredentialHandle is access to one credential. It holds no secret.
type CredentialHandle interface {
	closed.Interface
	// Read reads and decrypts anew.
	Read(ctx context.Context) (types.Credential, error)
}

// OAuthHandle is access to one plugin's OAuth tokens. It holds no secret.
type OAuthHandle interface {
	closed.Interface
	// Read reads and decrypts anew.
	Read(ctx context.Context) (OAuthTokens, error)
	// Swap stores the tokens for which the refresh token spent was traded, unless
	// the plugin has other tokens by now.
	//
	// This write outlasts the term. The vendor has voided the stored
	// refresh token, so refusing a leader that was deposed in mid-refresh would
	// disconnect the plugin for good.
	Swap(ctx context.Context, spent types.Secret, fresh OAuthTokens) error
}
