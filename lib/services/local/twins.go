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
func (w *pluginWrite) findTwins(ctx context.Context, added []string) error {
	h := w.history
	w.twins = map[int]*twin{}
	var inThisWrite []knownSecret
	for i, credential := range w.draft.Credentials {
		if credential.Spec.Credentials.AsksForKey() {
			continue
		}
		digest := lineup.Digest(w.before.Label, credential.Spec.Credentials)
		original, isStored := findSecret(slices.Concat(h.secrets, inThisWrite), digest)
		former, wasStored := findSecret(h.former, digest)
		if !isStored && !wasStored {
			inThisWrite = append(inThisWrite, knownSecret{Name: added[i], Digest: digest})
			continue
		}
		if !isStored {
			original = former
		}
		// An edit says all that is to be stored. A rotation leaves the expiry as it was unless it gives one.
		omitsExpiry := credential.Metadata.Expires.IsZero() && !original.Expires.IsZero()
		w.twins[i] = &twin{original: original, Twin: types.Twin{
			Name:        added[i],
			Of:          original.Name,
			Deleted:     !isStored || (w.draft.MovesDestination() && h.digest(original.Name) == digest),
			DropsExpiry: omitsExpiry && w.change.Plugin != nil,
		}}
	}

	newest, startsOnOne := w.draft.NewestMatch()
	if !startsOnOne || w.twins[newest] == nil || w.twins[newest].original.Created.IsZero() {
		return nil
	}
	return trace.Wrap(w.compareWithSecretInUse(ctx, newest))
}

// compareWithSecretInUse is for the twin that the plugin will start on.
func (w *pluginWrite) compareWithSecretInUse(ctx context.Context, index int) error {
	h := w.history
	status, err := w.backend.etcd.Get(ctx, layout.Statuses+w.before.name)
	if err != nil {
		return trace.Wrap(err)
	}
	plugin := &w.before.storedWithStatus(status).Plugin
	inUse := lineup.InUse(plugin, h.credentials)
	t := w.twins[index]

	if h.digest(inUse) == t.original.Digest {
		stored := h.credentials[lineup.Index(h.credentials, inUse)].Metadata
		isNew := w.draft.MovesDestination() || saysSomethingNew(w.draft.Credentials[index].Metadata, stored)
		if w.change.RefuseSecretInUse && !isNew {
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

// inherit makes record that of a twin.
func (t *twin) inherit(record *credentialRecord) {
	record.TwinOf = t.Of
	record.RetireAfter = 0
	record.Created = cmp.Or(t.original.Created, record.Created)
	if !t.DropsExpiry && record.Expires.IsZero() {
		record.Expires = t.original.Expires
	}
}
