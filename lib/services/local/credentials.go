package local

import (
	"context"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// Credential is a stored credential whose secret is still encrypted.
type Credential struct {
	types.CredentialInfo
	PluginType string

	key      string
	modified int64
	sealed   *sealed
}

// Destination is the one that the record claims to be bound to. It suits a
// reader who will not send the secret anywhere.
func (c *Credential) Destination() string {
	if c.sealed == nil {
		return ""
	}
	return c.sealed.Binding
}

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
	// Sealed holds the kind, the ID and the secret, a line each. None of them can
	// hold a line break.
	Sealed *sealed `json:"sealed"`
}

// Owner is the plugin that a credential belongs to.
type Owner struct{ Label, Plugin string }

func decodeOwner(kv keyValue) Owner {
	label, plugin, _ := strings.Cut(string(kv.Value), "/")
	return Owner{Label: label, Plugin: plugin}
}

func (t *txn) putCredential(change Change, c types.PluginStaticCredentials, sequence int64) error {
	label, plugin := change.Plugin.Label(), change.Plugin.Metadata.Name
	key := credentialsOf(label) + c.Metadata.Name
	kind, id, secret := c.Spec.Credentials.Parts()
	box, err := t.seal(key, change.Destination, []byte(string(kind)+"\n"+id+"\n"+secret.Reveal()))
	if err != nil {
		return trace.Wrap(err)
	}
	t.put(credentialNamesDir+c.Metadata.Name, label+"/"+plugin)
	t.put(key, encode(credentialRecord{
		Plugin: plugin, Kind: string(kind), Sequence: sequence,
		Description: c.Metadata.Description, Labels: withoutLabel(c.Metadata.Labels), Expires: c.Metadata.Expires.UTC(),
		Created: t.store.Clock.Now().UTC(), CreatedBy: change.AddedBy, RetireAfter: change.RetireAfter, Sealed: box,
	}))
	return nil
}

func (s *Store) decodeCredential(kv keyValue) *Credential {
	key := s.rel(kv, "")
	label, name, _ := strings.Cut(key[len(credentialsDir):], "/")
	r, ok := decode[credentialRecord](kv)
	c := &Credential{key: key, modified: kv.ModRevision, sealed: r.Sealed, CredentialInfo: types.CredentialInfo{
		Metadata: types.Metadata{Name: name, Description: r.Description, Labels: withLabel(r.Labels, label), Expires: r.Expires},
		Plugin:   r.Plugin, Kind: types.CredentialKind(r.Kind), Sequence: r.Sequence,
		Created: r.Created, CreatedBy: r.CreatedBy, RetireAfter: r.RetireAfter, Damaged: !ok || r.Sealed == nil,
	}}
	c.PluginType, _, _ = strings.Cut(c.Destination(), "?")
	return c
}

// Decrypt opens a credential, if it is bound to destination.
func (s *Store) Decrypt(ctx context.Context, c *Credential, destination string) (types.Credential, error) {
	plain, err := s.unseal(ctx, c.key, destination, c.sealed)
	return parseCredential(plain), trace.Wrap(err)
}

// RecordReads stores the events for a read of credentials. It is stale if one of
// them has changed or gone since, so no secret leaves after its deletion.
func (s *Store) RecordReads(ctx context.Context, credentials []*Credential, events []types.Event) error {
	if len(credentials) == 0 {
		return nil
	}
	t := s.begin()
	for _, c := range credentials {
		t.ifUnchanged(c.key, c.modified)
	}
	return trace.Wrap(t.commitInGroup(ctx, Trail{Events: events}))
}

// ReadSecret reads a plugin's credential anew and opens it.
func (s *Store) ReadSecret(ctx context.Context, label, name, destination string) (types.Credential, error) {
	plain, err := s.readSealed(ctx, credentialsOf(label)+name, destination)
	return parseCredential(plain), trace.Wrap(err)
}

func parseCredential(plain []byte) types.Credential {
	kind, rest, _ := strings.Cut(string(plain), "\n")
	id, secret, _ := strings.Cut(rest, "\n")
	return types.NewCredential(types.CredentialKind(kind), id, types.NewSecret(secret))
}
