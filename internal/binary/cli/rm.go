package cli

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

type rmCmd struct {
	Resource string `arg:"" help:"plugin/NAME, which takes its credentials and inventory with it, or credentials/NAME." predictor:"resource"`
	Name     string `arg:"" optional:"" help:"The name, if it is not given after a slash." predictor:"plugin"`
	Yes      bool   `help:"Do not ask before deleting a plugin, or the credential that one runs on." short:"y"`
}

func (c *rmCmd) Run(s *session) error {
	word, name, isJoined := strings.Cut(c.Resource, "/")
	if isJoined && c.Name != "" {
		return wrongUsage("rm deletes one thing at a time")
	}
	name = cmp.Or(name, c.Name)
	remove := map[string]func(*session, *client.Client, string) error{
		kindPlugins: c.plugin, kindCredentials: c.credential,
	}[kinds[word]]
	if remove == nil || name == "" {
		return hint.Add(wrongUsage("rm takes plugin/NAME or credentials/NAME"),
			"Say which of the two you mean, as in 'plugsafe rm plugin/okta'.")
	}
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	if err := remove(s, api, name); err != nil {
		return trace.Wrap(err)
	}
	s.say("%s/%s deleted", word, name)
	return nil
}

func (c *rmCmd) plugin(s *session, api *client.Client, name string) error {
	plugin, err := api.GetPlugin(s.ctx, s.aboutPlugin(name))
	if !c.Yes && s.isInteractive() {
		if err != nil {
			return trace.Wrap(err)
		}
		s.note("This deletes %s with its credentials and inventory, for good. 'plugsafe pause' only stops it.", name)
		if err := s.confirm("Delete it?"); err != nil {
			return trace.Wrap(err)
		}
	}
	if err := api.DeletePlugin(s.ctx, name); err != nil {
		return trace.Wrap(err)
	}
	s.note("note: Nothing is revoked at the vendor: any credential that a person gave to %s stays valid there.", name)
	if ours := lineup.StayValid(plugin.Status.Rotation); ours != "" {
		s.note("warning: %s", text.Line(ours))
	}
	return nil
}

func (c *rmCmd) credential(s *session, api *client.Client, name string) error {
	credential, err := findCredential(s.ctx, api, name)
	if err != nil {
		return trace.Wrap(err)
	}
	plugin, err := api.GetPlugin(s.ctx, credential.Plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	danger, err := dangerOfDeleting(s.ctx, api, plugin, credential)
	if err != nil {
		return trace.Wrap(err)
	}
	revoked, err := findRevocable(s.ctx, api, plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	revoked.noteDeletions(s, name)
	if danger != "" {
		s.note("warning: %s", danger)
	}
	if danger != "" && !c.Yes && s.isInteractive() {
		if err := s.confirm("Delete it?"); err != nil {
			return trace.Wrap(err)
		}
	}
	return trace.Wrap(api.DeletePluginStaticCredentials(s.ctx, name))
}

// dangerOfDeleting is empty unless the credential is in use.
func dangerOfDeleting(
	ctx context.Context, api *client.Client, plugin types.Plugin, credential types.CredentialInfo,
) (string, error) {
	owner, name := plugin.Metadata.Name, credential.Metadata.Name
	all, _, err := api.ListPluginStaticCredentials(ctx, types.CredentialQuery{Plugin: owner})
	if err != nil || lineup.InUse(&plugin, all) != name {
		return "", trace.Wrap(err)
	}

	matches := lineup.Matches(&plugin, all)
	older := matches[lineup.Index(matches, name)+1:]
	if len(older) == 0 {
		return fmt.Sprintf("%s runs on %s, and has no older credential. Without it, it stops.", owner, name), nil
	}
	if lineup.IsTwin(credential, older[0]) {
		return "", nil // The plugin stays on the same secret.
	}
	return fmt.Sprintf("%s runs on %s. Without it, the plugin moves to %s, which may no longer work. "+
		"'plugsafe rollback %[1]s' tries that first.", owner, name, older[0].Metadata.Name), nil
}
