package cli

import (
	"context"
	"time"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/lib/services"
)

type identitiesCmd struct {
	Issue  identitiesIssueCmd  `cmd:"" help:"Write a new identity file."`
	Renew  identitiesRenewCmd  `cmd:"" help:"Replace an identity's file with a new one that has the same role and labels."`
	Ls     identitiesListCmd   `cmd:"" help:"List identities."`
	Revoke identitiesRevokeCmd `cmd:"" help:"Revoke every certificate issued under a name, on open connections too."`
}

func listIdentities(ctx context.Context, api *client.Client) ([]types.Identity, error) {
	listPage := func(page types.Page) ([]types.Identity, string, error) { return api.ListIdentities(ctx, page) }
	return collect(services.All(listPage))
}

type identitiesListCmd struct{ formatFlag }

func (c *identitiesListCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		identities, err := listIdentities(s.ctx, api)
		if err != nil {
			return err
		}
		t := table[types.Identity]{
			header: "NAME\tROLE\tSTATE\tEXPIRES\tSERIAL", empty: "There are no identities.",
			row: func(i types.Identity) []string {
				return []string{i.Name, string(i.Role), identityState(i), formatTime(i.Expires), i.Serial}
			},
		}
		labels := func(i types.Identity) string {
			if i.Scope == nil {
				return ""
			}
			return i.Scope.String()
		}
		return show(s, c.Format, identities, t.withColumn(identities, "CONFINED TO", labels))
	})
}

func identityState(identity types.Identity) string {
	switch now := time.Now(); {
	case identity.Revoked:
		return "revoked"
	case now.After(identity.Expires):
		return "expired"
	case pki.ExpiresSoon(identity, now):
		return "expires soon"
	}
	return "valid"
}

type identitiesRevokeCmd struct {
	Name string `arg:"" help:"The identity's name."`
}

func (c *identitiesRevokeCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		err := api.RevokeIdentity(s.ctx, c.Name)
		if err == nil {
			s.say("Revoked %s.", c.Name)
		}
		return err
	})
}
