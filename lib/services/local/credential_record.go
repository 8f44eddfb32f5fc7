package local

import (
	"context"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

type credentialRecord struct {
	Plugin      string            `json:"plugin"`
	Kind        string            `json:"kind"`
	Sequence    int64             `json:"sequence"`
	Description string            `json:"description,omitempty"`
	Labels      map[string]string `json:"labels,omitempty"`
	Expires     time.Time         `json:"expires,omitzero"`
	Created     time.Time         `json:"created"`
	CreatedBy   string            `json:"created_by"`
	RetireAfter time.Duration     `json:"retire_after,omitempty"`
	TwinOf      string            `json:"twin_of,omitempty"`
	// Sealed holds a [secretPlaintext].
	Sealed *backend.Sealed `json:"sealed"`
}

// credentialEntry is a credential's key as of one read. Its secret is still encrypted.
type credentialEntry struct {
	types.CredentialInfo
	raw    backend.Record
	sealed *backend.Sealed
}

func decodeCredential(raw backend.Record) *credentialEntry {
	label, name, _ := strings.Cut(raw.Name(layout.Credentials), "/")
	record, ok := backend.Decode[credentialRecord](raw)
	info := types.CredentialInfo{
		Metadata: types.Metadata{
			Name:        name,
			Description: record.Description,
			Labels:      withLabel(record.Labels, label),
			Expires:     record.Expires,
		},
		Plugin:      record.Plugin,
		Kind:        types.CredentialKind(record.Kind),
		Sequence:    record.Sequence,
		Created:     record.Created,
		CreatedBy:   record.CreatedBy,
		RetireAfter: record.RetireAfter,
		TwinOf:      record.TwinOf,
		Damaged:     !ok || record.Sealed == nil,
	}
	return &credentialEntry{CredentialInfo: info, raw: raw, sealed: record.Sealed}
}

// claimedDestination is the one that the record says it is bound to. It suits a
// reader who will not send the secret anywhere.
func (c *credentialEntry) claimedDestination() string {
	if c.sealed == nil {
		return ""
	}
	return c.sealed.Binding
}

// pluginType is the start of every destination.
func (c *credentialEntry) pluginType() string {
	name, _, _ := strings.Cut(c.claimedDestination(), "?")
	return name
}

// decrypt opens a credential, if it is bound to destination. The caller sees to the audit event.
func (b *Backend) decrypt(ctx context.Context, c *credentialEntry, destination string) (types.Credential, error) {
	plain, err := b.etcd.Unseal(ctx, c.raw.Key, destination, c.sealed)
	if err != nil {
		return types.Credential{}, trace.Wrap(err)
	}
	return decodeSecret(plain)
}

// indexEntry says where the credential of some name is, and whose.
type indexEntry struct{ name, label, plugin string }

func decodeIndex(raw backend.Record) indexEntry {
	label, plugin, _ := strings.Cut(string(raw.Value), "/")
	return indexEntry{name: raw.Name(layout.CredentialNames), label: label, plugin: plugin}
}

func (i indexEntry) credentialKey() string { return layout.CredentialsOf(i.label) + i.name }

// decode names the plugin even if the credential's own record is damaged.
func (i indexEntry) decode(raw backend.Record) *credentialEntry {
	c := decodeCredential(raw)
	c.Plugin = i.plugin
	return c
}

// putCredential writes the draft's credential at index, and its entry in the index of names.
func (w *pluginWrite) putCredential(t *backend.Txn, index int, name string) error {
	plugin := w.before
	credential := w.draft.Credentials[index]
	key := layout.CredentialsOf(plugin.Label) + name
	sealed, err := t.Seal(key, w.draft.Destination(), encodeSecret(credential.Spec.Credentials))
	if err != nil {
		return trace.Wrap(err)
	}
	record := credentialRecord{
		Plugin:      plugin.name,
		Kind:        string(credential.Spec.Credentials.Kind()),
		Sequence:    sequenceOf(plugin, index),
		Description: credential.Metadata.Description,
		Labels:      draft.WithoutLabel(credential.Metadata.Labels),
		Expires:     credential.Metadata.Expires.UTC(),
		Created:     w.backend.etcd.Clock.Now().UTC(),
		CreatedBy:   w.by.User,
		RetireAfter: w.change.RetireAfter,
		Sealed:      sealed,
	}
	if twin := w.twins[index]; twin != nil {
		twin.inherit(&record)
	}
	t.Put(layout.CredentialNames+name, plugin.Label+"/"+plugin.name)
	t.Put(key, backend.Encode(record))
	return nil
}

func deleteCredential(t *backend.Txn, plugin pluginEntry, name string) {
	t.Delete(layout.CredentialsOf(plugin.Label) + name)
	t.Delete(layout.CredentialNames + name)
}
