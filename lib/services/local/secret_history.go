package local

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/services"
)

// maxFormerSecrets is how many deleted secrets of a plugin are recognised.
const maxFormerSecrets = 64

// knownSecret is a secret that a plugin has or had, without the secret itself.
type knownSecret struct {
	Name    string    `json:"name"`
	Digest  string    `json:"digest"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero"`
}

// secretHistory is a plugin's secrets as of one read. A write that goes by it is
// guarded on the plugin's key, which each change of them rewrites.
type secretHistory struct {
	plugin pluginEntry
	// credentials are all that are stored, and secrets those of them that decrypt.
	credentials []types.CredentialInfo
	// These two are newest first. former are those of deleted credentials, which are
	// kept, sealed, so that going back to one does not pass for a rotation.
	secrets, former []knownSecret
}

func (b *Backend) readHistory(ctx context.Context, plugin pluginEntry) (*secretHistory, error) {
	records, former, err := b.readHistoryRecords(ctx, plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}

	h := &secretHistory{plugin: plugin}
	for _, c := range inCommitOrder(records, plugin.Credentials) {
		h.credentials = append(h.credentials, c.CredentialInfo)
		secret, err := b.decrypt(ctx, c, c.claimedDestination())
		if isUnreadableOrGone(err) {
			continue
		}
		if err != nil {
			return nil, trace.Wrap(err)
		}
		h.secrets = append(h.secrets, knownSecret{
			Name:    c.Metadata.Name,
			Digest:  lineup.Digest(plugin.Label, secret),
			Created: c.Created,
			Expires: c.givenExpiry,
		})
	}

	plain, err := b.etcd.UnsealRecord(ctx, former, plugin.Label)
	if isUnreadableOrGone(err) {
		return h, nil
	}
	if err != nil {
		return nil, trace.Wrap(err)
	}
	return h, trace.Wrap(json.Unmarshal(plain, &h.former))
}

func (b *Backend) readHistoryRecords(
	ctx context.Context, plugin pluginEntry,
) (credentials []backend.Record, former backend.Record, err error) {
	keys := backend.Within(layout.CredentialsOf(plugin.Label))
	// Until one is deleted, a member that has as many credentials as the plugin has the same ones.
	if noneDeleted := plugin.Sequence == int64(len(plugin.Credentials)); noneDeleted {
		credentials, err = b.etcd.GetSpan(ctx, keys, backend.Nearest())
		if err != nil || len(credentials) == len(plugin.Credentials) {
			return credentials, former, trace.Wrap(err)
		}
	}
	found, _, err := b.etcd.ReadTogether(ctx, b.etcd.ReadSpan(keys), b.etcd.ReadKey(layout.FormerSecrets+plugin.name))
	if err != nil {
		return nil, former, trace.Wrap(err)
	}
	return found[0], backend.First(found[1]), nil
}

func isUnreadableOrGone(err error) bool {
	return errors.Is(err, services.ErrUnreadable) || trace.IsNotFound(err)
}

// digest is that of the stored credential called name, or "" if it does not decrypt.
func (h *secretHistory) digest(name string) string {
	for _, secret := range h.secrets {
		if secret.Name == name {
			return secret.Digest
		}
	}
	return ""
}

func findSecret(secrets []knownSecret, digest string) (_ knownSecret, found bool) {
	i := slices.IndexFunc(secrets, func(secret knownSecret) bool { return secret.Digest == digest })
	if i < 0 {
		return knownSecret{}, false
	}
	return secrets[i], true
}

// rememberDeleted adds the secrets of the credentials called names to the former ones.
func (h *secretHistory) rememberDeleted(t *backend.Txn, names []string) error {
	isKept := func(secret knownSecret) bool { return !slices.Contains(names, secret.Name) }
	deleted := slices.DeleteFunc(slices.Clone(h.secrets), isKept)
	if len(deleted) == 0 {
		return nil
	}
	former := slices.Concat(deleted, h.former)
	plain := backend.Encode(former[:min(len(former), maxFormerSecrets)])
	return trace.Wrap(t.PutSealed(layout.FormerSecrets+h.plugin.name, h.plugin.Label, []byte(plain)))
}
