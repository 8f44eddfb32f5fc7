package cli

import (
	"encoding/json"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

type caCmd struct {
	Status caStatusCmd `cmd:"" help:"Show the CA, and who is still on the old one."`
	Rotate caRotateCmd `cmd:"" help:"Issue from a new CA, while the old one is still trusted."`
	Finish caFinishCmd `cmd:"" help:"Drop the old CA, once nobody is on it."`
}

type caStatusCmd struct{ objectFormatFlag }

func (c *caStatusCmd) Run(s *session) error {
	return s.withCAStatus(func(_ *client.Client, status types.CAStatus) error {
		if c.Format == "json" {
			return trace.Wrap(json.NewEncoder(s.out).Encode(status))
		}
		return s.showCA(status)
	})
}

func (s *session) withCAStatus(run func(*client.Client, types.CAStatus) error) error {
	return s.asAdmin(func(api *client.Client) error {
		status, err := api.GetCAStatus(s.ctx)
		if err != nil {
			return trace.Wrap(err)
		}
		return run(api, status)
	})
}

func (s *session) showCA(status types.CAStatus) error {
	s.say("CA %s issues, since %s.", status.Current.ID, formatTime(status.Current.Created))
	if status.Old == nil {
		s.say("No rotation is under way.")
		return nil
	}
	s.say("The old CA, %s, is still trusted.", status.Old.ID)
	if len(status.Holders) == 0 {
		s.say("Nobody is on it. Drop it with 'plugsafe ca finish'.")
		return nil
	}
	s.say("These are still on it. When none is left, run 'plugsafe ca finish'.\n")
	return s.showHolders(status.Holders)
}

func (s *session) showHolders(holders []types.OldCAHolder) error {
	return show(s, "text", holders, table[types.OldCAHolder]{
		header: "NAME\tROLE\tLAST OLD CALL\tEXPIRES\tNEXT STEP",
		row: func(h types.OldCAHolder) []string {
			return []string{h.Name, string(h.Role), formatTime(h.LastCall), formatTime(h.Expires), nextStep(h)}
		},
	})
}

func nextStep(holder types.OldCAHolder) string {
	isLocal := holder.Name == pki.LocalName(holder.Role)
	switch {
	case holder.Reason == types.OldCALogin:
		return "They run 'plugsafe login' again, or it expires"
	case holder.Reason == types.OldCANotRenewed && isLocal:
		return "A server renews it by itself; if this lasts, see its log"
	case holder.Reason == types.OldCANotRenewed:
		return "Run 'plugsafe identities renew " + holder.Name + "', or revoke it"
	case holder.Reason == types.OldCARenewalUnused:
		return "Put its new file in place, and make a call with it"
	case isLocal:
		return "Replace the copies of a server's file, and wait a minute"
	}
	return "An old file is still in use: replace it, make a call, and wait a minute"
}

type caRotateCmd struct{}

func (caRotateCmd) Run(s *session) error {
	return s.withCAStatus(func(api *client.Client, before types.CAStatus) error {
		if before.Old != nil {
			s.say("A rotation is under way already, so no further CA was made. If the new one has leaked too, " +
				"run 'plugsafe ca finish --force' and rotate again.")
			return s.showCA(before)
		}
		if err := api.RotateCA(s.ctx); err != nil {
			return s.mayRunAgain(err)
		}
		status, err := api.GetCAStatus(s.ctx)
		if err != nil {
			return s.mayRunAgain(err)
		}
		return s.showCA(status)
	})
}

type caFinishCmd struct {
	Force bool `help:"Lock out whoever is still on the old CA, as after a leak." env:"-"`
}

func (c *caFinishCmd) Run(s *session) error {
	return s.withCAStatus(func(api *client.Client, before types.CAStatus) error {
		if before.Old == nil {
			return s.showCA(before)
		}
		err := api.FinishCARotation(s.ctx, types.FinishCARequest{Force: c.Force})
		if trace.IsCompareFailed(err) {
			return hint.Add(err, "'plugsafe ca status' gives the next step for each. To lock them out, add --force.")
		}
		if err != nil {
			return s.mayRunAgain(err)
		}
		s.say("The old CA, %s, is dropped, and all that it issued is revoked.", before.Old.ID)
		if !c.Force {
			return nil
		}
		for _, holder := range before.Holders {
			s.say("Locked out, wherever an old file or login is used: %s", text.Line(holder.Name))
		}
		s.note("If its key has leaked, look for strangers in 'plugsafe identities ls' and 'plugsafe users ls'.")
		return nil
	})
}
