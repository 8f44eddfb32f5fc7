package cli

import (
	"errors"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
)

type rollbackCmd struct {
	pluginArg
	DryRun bool `help:"Show what would be deleted, and try nothing."`
	waitFlags
}

func (c *rollbackCmd) Run(s *session) error {
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	plugin, err := api.GetPlugin(s.ctx, c.Plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	revoked, err := findRevocable(s.ctx, api, plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	s.spinner.await("Trying the older credential with the vendor")
	result, err := api.RollBack(s.ctx, types.RollbackRequest{Plugin: c.Plugin, DryRun: c.DryRun})
	if failure, ok := errors.AsType[*types.VendorError](err); ok {
		next := "Try again when that is mended, or add a new credential with 'plugsafe rotate %s'."
		if failure.Reason == types.VendorRejected {
			next = "Add a new credential with 'plugsafe rotate %[1]s'. " +
				"To go back further, delete the rejected one with 'plugsafe rm' and roll back again."
		}
		return hint.Add(trace.Errorf("%s", failure.Message), next, c.Plugin)
	}
	if trace.IsBadParameter(err) {
		return hint.Add(err, "'plugsafe get credentials --plugin %s' shows what it has.", c.Plugin)
	}
	if err != nil {
		return trace.Wrap(err)
	}

	s.showNotices(result)
	if c.DryRun {
		s.say("plugin/%s would go back to %s, if the vendor accepts that", c.Plugin, result.RolledBackTo)
		for _, name := range result.Removed {
			s.say("  - credentials/%s", name)
		}
		revoked.noteDeletions(s, result.Removed...)
		return nil
	}
	s.say("credentials/%s works", result.RolledBackTo)
	for _, name := range result.Removed {
		s.say("credentials/%s deleted", name)
	}
	revoked.noteDeletions(s, result.Removed...)
	return c.await(s, api, move{plugin: c.Plugin, credential: result.RolledBackTo, checked: true})
}
