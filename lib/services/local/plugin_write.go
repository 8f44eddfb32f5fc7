package local

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/lib/services"
)

// pluginWrite is a valid change of one plugin, on its way to etcd.
type pluginWrite struct {
	backend *Backend
	by      services.Actor
	change  services.PluginChange
	draft   *draft.Draft
	// before has nothing but a name and a label if the plugin is new.
	before pluginEntry

	// These come of comparing the write with the plugin's credentials.
	history *secretHistory
	twins   map[int]*twin
}

func (b *Backend) prepareUpdate(
	by services.Actor, before pluginEntry, change services.PluginChange,
) (*pluginWrite, error) {
	if err := before.checkScope(by); err != nil {
		return nil, trace.Wrap(err)
	}
	d, err := b.draftUpdate(before, change.Plugin)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if err := setSecrets(d, change); err != nil {
		return nil, trace.Wrap(err)
	}
	for i := range d.Credentials {
		d.CompleteLabels(i)
	}
	return &pluginWrite{backend: b, by: by, change: change, draft: d, before: before}, nil
}

func (b *Backend) draftUpdate(before pluginEntry, edited *types.Plugin) (*draft.Draft, error) {
	if edited == nil {
		return draft.Keep(b.findType, before.stored())
	}
	return draft.Edit(b.findType, before.stored(), *edited)
}

func setSecrets(d *draft.Draft, change services.PluginChange) error {
	if err := draft.CheckRetireAfter(change.RetireAfter); err != nil {
		return trace.Wrap(err)
	}
	if change.Tokens == nil {
		return trace.Wrap(d.SetCredentials(change.Credentials))
	}
	if len(change.Credentials) > 0 {
		return trace.BadParameter("services.PluginChange takes Credentials or Tokens, not both")
	}
	return trace.Wrap(d.SetTokens())
}

// run carries the write out. The commit's guards catch a changed plugin and a name
// that is taken, so those are looked up only after a refusal, or in a dry run.
func (w *pluginWrite) run(ctx context.Context) (types.WriteResult, error) {
	if err := w.backend.checkActor(w.by); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	if !w.change.DryRun {
		result, err := w.attempt(ctx, assumeFree)
		if !needsCarefulAttempt(err) {
			return result, trace.Wrap(err)
		}
	}
	if err := w.checkPluginKey(ctx); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	result, err := w.attempt(ctx, w.backend.isNameTaken)
	if trace.IsAlreadyExists(err) {
		// The name may have been taken just now, by another write of this same plugin.
		err = cmp.Or(w.checkPluginKey(ctx), err)
	}
	return result, trace.Wrap(err)
}

// checkPluginKey fails if the guard on the plugin's key would.
func (w *pluginWrite) checkPluginKey(ctx context.Context) error {
	now, err := w.backend.etcd.Get(ctx, w.before.key())
	switch {
	case err != nil:
		return trace.Wrap(err)
	case now.Modified == w.before.raw.Modified:
		return nil
	case w.draft.IsNew:
		return draft.NameTaken(w.before.name)
	}
	return services.ErrStale
}

func (w *pluginWrite) attempt(ctx context.Context, isTaken nameLookup) (types.WriteResult, error) {
	result, err := w.preview(ctx, isTaken)
	if err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	// This comes last, so that no other refusal tells whether a secret is a stored one.
	if err := w.compareWithStored(ctx, result.Added); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	result.Twins = w.describeTwins()
	if w.change.DryRun || !result.Changed() {
		return result, nil
	}
	// Adding and deleting credentials is no edit, and keeps the revision.
	if result.Created || len(result.Edited) > 0 {
		result.Revision = newRevision()
	}
	if err := w.commit(ctx, result); err != nil {
		return types.WriteResult{}, trace.Wrap(err)
	}
	return result, nil
}

// preview works out what the write does, and refuses it if that conflicts with what is stored.
func (w *pluginWrite) preview(ctx context.Context, isTaken nameLookup) (types.WriteResult, error) {
	result := types.WriteResult{
		Plugin:   w.before.name,
		Created:  w.draft.IsNew,
		Revision: w.before.Revision,
		Edited:   w.draft.Edited,
	}
	if w.draft.MovesDestination() {
		result.Removed = w.before.Credentials
	}
	kept := without(w.before.Credentials, result.Removed)
	if len(kept)+len(w.draft.Credentials) > types.MaxCredentialsPerPlugin {
		return result, draft.TooManyCredentials()
	}
	names := namer{plugin: w.before, draft: w.draft, inUse: kept, isTaken: isTaken}
	added, err := names.nameAll(ctx)
	if err != nil {
		return result, trace.Wrap(err)
	}
	result.Added = added
	if result.Changed() && w.editsOtherRevision() {
		return result, draft.StaleRevision(w.before.name)
	}
	return result, nil
}

// compareWithStored reads the plugin's credentials if the write depends on them.
func (w *pluginWrite) compareWithStored(ctx context.Context, added []string) (err error) {
	w.history = &secretHistory{}
	editsReference := slices.Contains(w.draft.Edited, draft.ReferenceField)
	if !w.draft.IsNew && (len(added) > 0 || editsReference) {
		if w.history, err = w.backend.readHistory(ctx, w.before); err != nil {
			return trace.Wrap(err)
		}
	}

	return trace.Wrap(w.findTwins(ctx, added))
}

func (w *pluginWrite) editsOtherRevision() bool {
	given := w.draft.Plugin.Metadata.Revision
	return !w.draft.IsNew && given != "" && given != w.before.Revision
}

// newRevision is random, as a counter would repeat itself after a restore.
func newRevision() string { return strings.ToLower(rand.Text()[:16]) }
