package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/store/draft"
	"github.com/plugsafe/plugsafe/lib/services"
)

type pluginWrite func(context.Context, *client.Client, types.PluginRequest) (types.WriteResult, error)

// fileWrite stores the plugins of one file, each in a transaction of its own.
type fileWrite struct {
	session   *session
	api       *client.Client
	write     pluginWrite
	resources []services.Resource
}

func (s *session) writePlugins(paths []string, write pluginWrite, options types.WriteOptions) error {
	if len(paths) > 1 {
		return hint.Add(wrongUsage("-f was given more than once"),
			"Join the files, with a line of --- between them.")
	}
	s.spinner.await("Reading " + paths[0])
	resources, err := readInput(s, paths[0], services.ReadPlugins)
	if errors.Is(err, errPromptLeft) {
		return trace.Wrap(err)
	}
	if err != nil {
		return hint.Add(err, "Nothing was saved. Correct that and run the command again.")
	}
	s.warn(resources[0].Warnings()...)
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}

	w := fileWrite{session: s, api: api, write: write, resources: resources}
	if options.DryRun {
		return w.rehearse(options, func(r services.Resource, result types.WriteResult) { w.report(r, result, true) })
	}
	if len(resources) > 1 {
		if err := w.rehearse(options, func(services.Resource, types.WriteResult) {}); err != nil {
			return trace.Wrap(err)
		}
	}
	return trace.Wrap(w.store(options))
}

// send writes the resource at that place in the file.
func (w fileWrite) send(place int, options types.WriteOptions) (types.WriteResult, error) {
	r := w.resources[place]
	w.session.spinner.await(w.describeWait(place, options))
	req := types.PluginRequest{Plugin: r.Plugin, Credentials: r.Credentials, Options: options}
	// The file is the whole truth. To the server, nil would mean to keep the stored policy.
	req.Plugin.Spec.Rotation = new(r.Plugin.Policy())
	result, err := w.write(w.session.ctx, w.api, req)
	return result, r.Locate(err)
}

func (w fileWrite) describeWait(place int, options types.WriteOptions) string {
	name := w.resources[place].Plugin.Metadata.Name
	if len(w.resources) == 1 {
		return checkFlag{NoCheck: options.NoCheck}.describeWait(name)
	}
	verb := "Storing"
	if options.DryRun {
		verb = "Checking"
	}
	return fmt.Sprintf("%s plugin %d of %d: %s", verb, place+1, len(w.resources), name)
}

// rehearse keeps a fault in a later plugin from leaving the earlier ones stored. The
// server sees one at a time, so a name that two of them would take is found here.
func (w fileWrite) rehearse(options types.WriteOptions, planned func(services.Resource, types.WriteResult)) error {
	options.DryRun = true
	takenBy := map[string]string{}
	for place, resource := range w.resources {
		result, err := w.send(place, options)
		if errors.Is(err, context.Canceled) {
			return hint.Add(err, "Nothing was saved.")
		}
		if err != nil {
			return trace.Wrap(err)
		}
		for i, credential := range resource.Credentials {
			name := credential.Metadata.Name
			if earlier, isTaken := takenBy[name]; isTaken && slices.Contains(result.Added, name) {
				return resource.Locate(types.BadField(draft.CredentialField(i, "metadata.name"),
					"is the name that the server gives to a credential of plugin %s, earlier in the file", earlier))
			}
		}
		for _, name := range result.Added {
			takenBy[name] = result.Plugin
		}
		planned(resource, result)
	}
	return nil
}

func (w fileWrite) store(options types.WriteOptions) error {
	for i, resource := range w.resources {
		result, err := w.send(i, options)
		if err != nil {
			if i > 0 {
				w.session.note("The plugins above were saved, and those from %s on were not. "+
					"'plugsafe apply' can finish the file.", resource.Plugin.Metadata.Name)
			}
			return trace.Wrap(err)
		}
		w.report(resource, result, false)
	}
	return nil
}

func (w fileWrite) report(resource services.Resource, result types.WriteResult, dryRun bool) {
	w.session.say("%s", describeResult(result, dryRun))
	if removesPolicy(resource.Plugin, result) {
		w.session.say("  ! %s", describePolicyRemoval(dryRun))
	}
	w.session.showNotices(result)
	if len(result.Added) == 0 {
		return
	}
	for _, credential := range resource.Credentials {
		w.session.warnIfExpired(result.Plugin, credential)
	}
	if !dryRun && slices.ContainsFunc(resource.Credentials, asksForKey) {
		w.session.showGeneratedKeys(w.api, result.Added)
	}
}

func describeResult(result types.WriteResult, dryRun bool) string {
	subject := "plugin/" + result.Plugin
	if !result.Changed() {
		return subject + " unchanged"
	}
	verb := " "
	if dryRun {
		verb = " would be "
	}
	lines := []string{subject + verb + "updated"}
	if result.Created {
		lines[0] = subject + verb + "created"
	}
	for _, field := range result.Edited {
		lines = append(lines, "  ~ "+field)
	}
	for _, name := range result.Removed {
		lines = append(lines, "  - credentials/"+name)
	}
	for _, name := range result.Added {
		lines = append(lines, "  + credentials/"+name)
	}
	for _, twin := range result.Twins {
		lines = append(lines, "  ! "+describeTwin(twin))
		if twin.GoesBack {
			lines = append(lines, "    "+adviseOnGoingBack(result, dryRun))
		}
	}
	return strings.Join(lines, "\n")
}
