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
	"github.com/plugsafe/plugsafe/lib/services"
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
	// Ends is the expiry that the vendor has given, or that of a certificate made here.
	Ends      time.Time        `json:"ends,omitzero"`
	Generated bool             `json:"generated,omitempty"`
	PublicKey *types.PublicKey `json:"public_key,omitempty"`
	Rejected  time.Time        `json:"rejected,omitzero"`
	// Sealed holds a [secretPlaintext].
	Sealed *backend.Sealed `json:"sealed"`
}

// credentialEntry is a credential's key as of one read. Its secret is still encrypted.
type credentialEntry struct {
	types.CredentialInfo
	raw    backend.Record
	sealed *backend.Sealed
	// givenExpiry is the one that it was stored with, whatever the vendor has said since.
	givenExpiry time.Time
}

func decodeCredential(raw backend.Record) *credentialEntry {
	label, name, _ := strings.Cut(raw.Name(layout.Credentials), "/")
	record, ok := backend.Decode[credentialRecord](raw)
	info := types.CredentialInfo{
		Metadata: types.Metadata{
			Name:        name,
			Description: record.Description,
			Labels:      withLabel(record.Labels, label),
			Expires:     record.expiry(),
		},
		Plugin:      record.Plugin,
		Kind:        types.CredentialKind(record.Kind),
		Sequence:    record.Sequence,
		Created:     record.Created,
		CreatedBy:   record.CreatedBy,
		RetireAfter: record.RetireAfter,
		TwinOf:      record.TwinOf,
		Generated:   record.Generated,
		PublicKey:   record.PublicKey,
		Rejected:    record.Rejected,
		Damaged:     !ok || record.Sealed == nil,
	}
	return &credentialEntry{CredentialInfo: info, raw: raw, sealed: record.Sealed, givenExpiry: record.Expires}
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

// putCredential writes the draft's credential at index.
func (w *pluginWrite) putCredential(t *backend.Txn, index int, name string) (err error) {
	credential := w.draft.Credentials[index]
	record := w.backend.newCredentialRecord(w.by, w.before, sequenceOf(w.before, index))
	record.Description = credential.Metadata.Description
	record.Labels = draft.WithoutLabel(credential.Metadata.Labels)
	record.Expires = credential.Metadata.Expires.UTC()
	record.RetireAfter = w.change.RetireAfter
	if twin := w.twins[index]; twin != nil {
		twin.inherit(&record)
	}
	secret := credential.Spec.Credentials
	if secret.AsksForKey() {
		if secret, err = record.generateKey(*secret.PrivateKey); err != nil {
			return trace.Wrap(err)
		}
	}
	return trace.Wrap(record.put(t, w.before, name, w.draft.Destination(), secret))
}

func (b *Backend) newCredentialRecord(by services.Actor, plugin pluginEntry, sequence int64) credentialRecord {
	return credentialRecord{
		Plugin:    plugin.name,
		Sequence:  sequence,
		Created:   b.etcd.Clock.Now().UTC(),
		CreatedBy: by.User,
	}
}

// put writes the record with secret, and its entry in the index of names.
func (r credentialRecord) put(
	t *backend.Txn, plugin pluginEntry, name, destination string, secret types.Credential,
) (err error) {
	key := layout.CredentialsOf(plugin.Label) + name
	r.Kind = string(secret.Kind())
	if r.PublicKey, err = publicHalf(secret); err != nil {
		return trace.Wrap(err)
	}
	if r.Sealed, err = t.Seal(key, destination, encodeSecret(secret)); err != nil {
		return trace.Wrap(err)
	}
	t.Put(layout.CredentialNames+name, plugin.Label+"/"+plugin.name)
	t.Put(key, backend.Encode(r))
	return nil
}

func deleteCredential(t *backend.Txn, plugin pluginEntry, name string) {
	t.Delete(layout.CredentialsOf(plugin.Label) + name)
	t.Delete(layout.CredentialNames + name)
}
