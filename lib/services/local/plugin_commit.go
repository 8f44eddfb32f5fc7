package local

import (
	"context"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/store/backend"
	"github.com/plugsafe/plugsafe/internal/store/layout"
	"github.com/plugsafe/plugsafe/lib/events"
)

// after is the plugin's record once the write is done.
func (w *pluginWrite) after(result types.WriteResult) pluginEntry {
	after := w.before
	after.describe(&w.draft.Plugin)
	after.Revision = result.Revision
	after.dropCredentials(result.Removed)
	after.Credentials = append(after.Credentials, result.Added...)
	after.Sequence += int64(len(result.Added))
	if w.draft.IsNew || w.draft.MovesDestination() {
		after.Format = layout.Version
		after.Rotating = marksRecord{}
	}
	for _, name := range without(w.newlySelected(), result.Removed) {
		if after.SelectedLate == nil {
			after.SelectedLate = map[string]int64{}
		}
		after.SelectedLate[name] = after.Sequence
	}
	return after
}

// newlySelected names the stored credentials that the edit makes matches.
func (w *pluginWrite) newlySelected() []string {
	var names []string
	for _, c := range w.history.credentials {
		matchedBefore := len(w.before.Selector) == 0 || types.MatchLabels(c.Metadata.Labels, w.before.Selector)
		if !matchedBefore && w.draft.Selects(c.Metadata.Labels) {
			names = append(names, c.Metadata.Name)
		}
	}
	return names
}

func (w *pluginWrite) commit(ctx context.Context, result types.WriteResult) error {
	after := w.after(result)
	t := w.backend.etcd.Begin()
	putPlugin(t, after)
	for i, name := range result.Added {
		if !slices.Contains(result.Removed, name) {
			t.IfAbsent(layout.CredentialNames + name)
		}
		if err := w.putCredential(t, i, name); err != nil {
			return trace.Wrap(err)
		}
	}
	// A name that is used again at once is overwritten: a transaction touches a key once.
	for _, name := range without(result.Removed, result.Added) {
		deleteCredential(t, after, name)
	}
	if err := w.history.rememberDeleted(t, result.Removed); err != nil {
		return trace.Wrap(err)
	}
	if w.draft.MovesDestination() && w.before.Rotating.HasState { // What it knows is of another vendor.
		t.Delete(layout.Rotations + after.name)
		t.Delete(layout.Candidates + after.name)
	}
	if w.change.Tokens != nil {
		if err := tokensOf(after, w.draft.Destination()).put(t, *w.change.Tokens); err != nil {
			return trace.Wrap(err)
		}
	}
	trail := backend.Trail{Events: w.events(after, result), RequestID: w.by.RequestID, Result: result}
	return trace.Wrap(t.CommitInGroup(ctx, trail))
}

func (w *pluginWrite) events(plugin pluginEntry, result types.WriteResult) []types.Event {
	event := func(eventType, name, message string) types.Event {
		return w.backend.event(w.by, eventType, plugin, name, message)
	}
	var all []types.Event
	if result.Created {
		all = append(all, event(events.PluginCreate, plugin.name, ""))
	}
	if len(result.Edited) > 0 {
		all = append(all, event(events.PluginUpdate, plugin.name, strings.Join(result.Edited, ", ")))
	}
	for _, name := range result.Removed {
		reason := w.before.whyDeleted(name, "as the destination changed")
		all = append(all, event(events.CredentialsDelete, name, reason))
	}
	newest, startsOnOne := w.draft.NewestMatch()
	for i, name := range result.Added {
		created := event(events.CredentialsCreate, name, "")
		var notes []string
		details := map[string]string{}
		switch {
		case w.draft.Credentials[i].Spec.Credentials.AsksForKey():
			notes = append(notes, "a key that Plugsafe made, to be registered at the vendor")
		case !w.change.Checked:
			notes = append(notes, "not checked with the vendor")
			details["no_check"] = "true"
		case !startsOnOne || i != newest:
			notes = append(notes, "not checked, as the plugin does not start on it")
		}
		if twin := w.twins[i]; twin != nil {
			notes = append(notes, "it has the secret of "+twin.Of)
			details["twin_of"] = twin.Of
		}
		created.Message = strings.Join(notes, "; ")
		created.Details = details
		all = append(all, created)
	}
	return all
}

// without returns a copy of names that lacks those in gone.
func without(names, gone []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return slices.Contains(gone, name) })
}
