package cli

import (
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

type acceptDeletionsCmd struct {
	pluginArg
	Kind string `help:"Only the deletion of this kind, such as user." placeholder:"KIND"`
}

func (c *acceptDeletionsCmd) Run(s *session) error {
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	plugin, err := api.GetPlugin(s.ctx, c.Plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	held := slices.DeleteFunc(plugin.Status.HeldDeletions, func(h types.HeldDeletion) bool {
		return c.Kind != "" && c.Kind != h.Kind
	})
	if len(held) == 0 {
		return hint.Add(trace.NotFound("plugin %q holds no such deletion", c.Plugin),
			"'plugsafe get plugins %s' names the kinds whose deletion it holds, if any.", c.Plugin)
	}
	var ids []string
	for _, deletion := range held {
		ids = append(ids, deletion.ID)
	}
	if err := api.AcceptDeletions(s.ctx, c.Plugin, ids); err != nil {
		return trace.Wrap(err)
	}
	for _, deletion := range held {
		s.say("accepted the deletion of %s", text.Line(deletion.String()))
	}
	s.say("plugin/%s syncs now, and deletes them if the vendor still does not list them", c.Plugin)
	return nil
}
