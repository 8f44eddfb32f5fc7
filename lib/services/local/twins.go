package local

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/store/layout"
)

// twin is a credential of a write whose secret the plugin has, or had, already. It
// keeps that secret's age and retires nothing: whoever takes it for a new secret
// goes on to revoke "the old one".
type twin struct {
	types.Twin
	original knownSecret
}

// findTwins notes them by their index in the write. added are the names of all its credentials.
func (w *pluginWrite) findTwins(ctx context.Context, h *secretHistory, added []string) error {
	w.twins = map[int]*twin{}
	var inThisWrite []knownSecret
	for i, credential := range w.draft.Credentials {
		digest := digestOf(w.before.Label, credential.Spec.Credentials)
		original, isStored := findSecret(slices.Concat(h.secrets, inThisWrite), digest)
		former, wasStored := findSecret(h.former, digest)
		switch {
		case isStored:
			w.twins[i] = &twin{Twin: types.Twin{Name: added[i], Of: original.Name}, original: original}
		case wasStored:
			w.twins[i] = &twin{Twin: types.Twin{Name: added[i], Of: former.Name, Deleted: true}, original: former}
		default:
			inThisWrite = append(inThisWrite, knownSecret{Name: added[i], Digest: digest})
		}
	}

	newest, startsOnOne := w.draft.NewestMatch()
	if !startsOnOne || w.twins[newest] == nil || w.twins[newest].original.Created.IsZero() {
		return nil
	}
	return trace.Wrap(w.compareWithSecretInUse(ctx, h, newest))
}

// compareWithSecretInUse is for the twin that the plugin will start on.
func (w *pluginWrite) compareWithSecretInUse(ctx context.Context, h *secretHistory, index int) error {
	status, err := w.backend.etcd.Get(ctx, layout.Statuses+w.before.name)
	if err != nil {
		return trace.Wrap(err)
	}
	plugin := &w.before.storedWithStatus(status).Plugin
	inUse := lineup.InUse(plugin, h.credentials)
	t := w.twins[index]

	if h.digest(inUse) == t.original.Digest {
		stored := h.credentials[lineup.Index(h.credentials, inUse)].Metadata
		if w.change.RefuseSecretInUse && !saysSomethingNew(w.draft.Credentials[index].Metadata, stored) {
			return trace.BadParameter("that is the secret in use, as %s, so nothing was stored. "+
				"Create a new one at the vendor, and do not revoke this one yet", inUse)
		}
		return nil
	}
	matches := lineup.Matches(plugin, h.credentials)
	isNewest := len(matches) > 0 && h.digest(matches[0].Metadata.Name) == t.original.Digest
	t.GoesBack = !isNewest
	return nil
}

// saysSomethingNew holds for another expiry or a further label, and not for one that is left out.
func saysSomethingNew(offered, stored types.Metadata) bool {
	newExpiry := !offered.Expires.IsZero() && !offered.Expires.Equal(stored.Expires)
	newLabels := len(offered.Labels) > 0 && !types.MatchLabels(stored.Labels, offered.Labels)
	return newExpiry || newLabels
}

func (w *pluginWrite) describeTwins() []types.Twin {
	var twins []types.Twin
	for _, i := range slices.Sorted(maps.Keys(w.twins)) {
		twins = append(twins, w.twins[i].Twin)
	}
	return twins
}

// inherit makes record that of a twin. An edit says all that is to be stored, and a
// rotation leaves the expiry as it was unless it gives one.
func (t *twin) inherit(record *credentialRecord, isEdit bool) {
	record.TwinOf = t.Of
	record.RetireAfter = 0
	record.Created = cmp.Or(t.original.Created, record.Created)
	if !isEdit && record.Expires.IsZero() {
		record.Expires = t.original.Expires
	}
}
