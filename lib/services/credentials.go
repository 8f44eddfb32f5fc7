package services

import (
	"context"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/closed"
)

// CredentialLister describes credentials without decrypting them.
type CredentialLister interface {
	closed.Interface
	// ListPluginStaticCredentials returns a page of credentials.
	ListPluginStaticCredentials(
		ctx context.Context, query types.CredentialQuery,
	) ([]types.CredentialInfo, string, error)
	// ListCredentialsOfSome returns a page of the credentials of the plugins that wanted chooses.
	ListCredentialsOfSome(
		ctx context.Context, page types.Page, wanted func(plugin string) (bool, error),
	) ([]types.CredentialInfo, string, error)
	// CredentialsOf returns all of a plugin's credentials, newest first, in one range read.
	CredentialsOf(ctx context.Context, plugin *StoredPlugin) ([]types.CredentialInfo, error)
}

// CredentialReader returns secrets, once their reads are in the audit log.
type CredentialReader interface {
	closed.Interface
	// GetPluginStaticCredentials returns the credential called name.
	GetPluginStaticCredentials(ctx context.Context, by Actor, name string) (types.PluginStaticCredentials, error)
	// GetPluginStaticCredentialsByLabels returns the credentials that carry all of
	// labels, each plugin's newest first. With [types.PluginLabel] among them, that
	// is one range read. Without, it is a scan, and more than 100 matches are an error.
	GetPluginStaticCredentialsByLabels(
		ctx context.Context, by Actor, labels map[string]string,
	) ([]types.PluginStaticCredentials, error)
	// ReadOwn returns the secret of a plugin's credential, for the destination in its
	// settings. The read is recorded as the server's own, with its purpose.
	ReadOwn(ctx context.Context, plugin *StoredPlugin, name, purpose string) (types.Credential, error)
	// OwnedBy returns a reader that refuses all secrets but those of plugin, for
	// the destination in its settings.
	OwnedBy(plugin *StoredPlugin) CredentialReader
}

// CredentialWriter adds and deletes the credentials of existing plugins.
type CredentialWriter interface {
	closed.Interface
	// CreatePluginStaticCredentials adds a credential that becomes the plugin's
	// newest match. It calls no vendor, whatever options say, and the event records that.
	CreatePluginStaticCredentials(
		ctx context.Context, by Actor, plugin string,
		credential types.PluginStaticCredentials, options types.WriteOptions,
	) (types.WriteResult, error)
	// DeletePluginStaticCredentials deletes the credential called name.
	DeletePluginStaticCredentials(ctx context.Context, by Actor, name string) error
	// RollBack takes a plugin back to the credential before its newest, if try accepts
	// that one, by deleting the newer matches. Otherwise it changes nothing.
	RollBack(ctx context.Context, by Actor, req types.RollbackRequest, try TryCredential) (types.WriteResult, error)
	// RecordChecks stores which of a plugin's credentials the vendor has just rejected, and which it has accepted.
	RecordChecks(ctx context.Context, by Actor, plugin *StoredPlugin, checks []types.CredentialCheck) error
}

// TryCredential checks a plugin's stored credential called name, whose read has been recorded.
type TryCredential func(ctx context.Context, plugin *StoredPlugin, name string, secret types.Credential) error
