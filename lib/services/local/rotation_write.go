package local

import (
	"context"
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/events"
	"github.com/plugsafe/plugsafe/lib/services"
)

// rotationEvents are those that a step of a rotation may bring along.
var rotationEvents = []string{events.RotationStep, events.RotationDone, events.RotationFail, events.CredentialsRevoke}

// rotationWrite is one step of a rotation on its way to etcd.
type rotationWrite struct {
	backend *Backend
	by      services.Actor
	// wakesLeader rewrites the plugin's key, which is all that a leader watches.
	wakesLeader bool
	read        *rotationRead
	change      services.RotationChange
}

func (w rotationWrite) commit(ctx context.Context) error {
	plugin := w.read.plugin
	if err := checkReports(w.change.Events, plugin.name, rotationEvents); err != nil {
		return trace.Wrap(err)
	}
	t := w.backend.etcd.Begin()
	t.IfUnchanged(layout.Rotations+plugin.name, w.read.state.Modified)
	if err := t.PutSealed(layout.Rotations+plugin.name, plugin.Label, w.change.State); err != nil {
		return trace.Wrap(err)
	}
	if err := w.putCandidate(t); err != nil {
		return trace.Wrap(err)
	}

	plugin.Rotating.HasState = true
	plugin.Rotating.Revoking = w.change.Revoking
	promoted, err := w.promote(ctx, t, &plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	removed, err := w.backend.removeCredentials(t, w.by, w.read.history, w.change.Remove, w.change.Reason)
	if err != nil {
		return trace.Wrap(err)
	}
	plugin.dropCredentials(w.change.Remove)

	if w.wakesLeader || backend.Encode(plugin.pluginRecord) != backend.Encode(w.read.plugin.pluginRecord) {
		putPlugin(t, plugin)
	} else {
		t.IfUnchanged(plugin.key(), w.read.plugin.raw.Modified)
	}
	return trace.Wrap(t.CommitInGroup(ctx, backend.Trail{Events: slices.Concat(promoted, w.change.Events, removed)}))
}

func (w rotationWrite) putCandidate(t *backend.Txn) error {
	place := candidateOf(w.read.plugin, w.read.destination)
	switch {
	case w.change.Candidate != nil:
		return trace.Wrap(t.PutSealed(place.key, place.binding, encodeSecret(*w.change.Candidate)))
	case w.change.DropCandidate, w.change.Promote != nil:
		t.Delete(place.key)
	}
	return nil
}

// promote adds the candidate to plugin's credentials, if that is asked for, and returns the
// event. It does not heed the limit on their number: the secret may be the only valid one.
func (w rotationWrite) promote(ctx context.Context, t *backend.Txn, plugin *pluginEntry) ([]types.Event, error) {
	promotion := w.change.Promote
	if promotion == nil {
		return nil, nil
	}
	secret, err := candidateOf(*plugin, w.read.destination).handle(w.backend.etcd).Read(ctx)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	names := namer{plugin: *plugin, draft: &draft.Draft{}, inUse: plugin.Credentials, isTaken: w.backend.isNameTaken}
	name, err := names.invent(ctx, w.read.NextSequence)
	if err != nil {
		return nil, trace.Wrap(err)
	}

	record := w.backend.newCredentialRecord(w.by, *plugin, w.read.NextSequence)
	record.Labels = w.labelsToInherit()
	record.Ends = promotion.Expires.UTC()
	record.Generated = true
	t.IfAbsent(layout.CredentialNames + name)
	if err := record.put(t, *plugin, name, w.read.destination, secret); err != nil {
		return nil, trace.Wrap(err)
	}
	plugin.Sequence++
	plugin.Credentials = append(slices.Clone(plugin.Credentials), name)
	plugin.Rotating.Made = append(slices.Clone(plugin.Rotating.Made), name)

	for i, event := range w.change.Events {
		if event.Details["step"] == string(types.StepSwitch) {
			w.change.Events[i].Name = name
			event.Details["credential"] = name
		}
	}
	created := w.backend.event(w.by, events.CredentialsCreate, *plugin, name, "made by a rotation at the vendor")
	return []types.Event{created}, nil
}

// labelsToInherit are those of the newest match, so that a later edit of the
// reference selects the successor as it would have selected that.
func (w rotationWrite) labelsToInherit() map[string]string {
	labels := w.read.Plugin.Selector()
	if matches := lineup.Matches(&w.read.Plugin.Plugin, w.read.Credentials); len(matches) > 0 {
		labels = matches[0].Metadata.Labels
	}
	return draft.WithoutLabel(labels)
}
