package cli

import (
	"cmp"
	"errors"
	"io"
	"os"
	"time"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/util/files"
	"github.com/plugsafe/plugsafe/lib/services"
)

type identitiesCmd struct {
	Issue  identitiesIssueCmd  `cmd:"" help:"Write a new identity file. Issue a name again to renew it."`
	Ls     identitiesListCmd   `cmd:"" help:"List identities."`
	Revoke identitiesRevokeCmd `cmd:"" help:"Revoke every certificate issued under a name, on open connections too."`
}

type identitiesIssueCmd struct {
	Name string     `arg:"" help:"The name for the audit log."`
	Role types.Role `help:"proxy, which writes credentials, or admin, which reads them back." enum:"proxy,admin" default:"proxy"`
	TTL  duration   `help:"How long it lasts." default:"365d"`
	Out  string     `help:"The file to write (NAME.pem)." placeholder:"FILE" predictor:"file"`
}

func (c *identitiesIssueCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		path := cmp.Or(c.Out, c.Name+".pem")
		err := createFile(path, func(w io.Writer) error {
			bundle, err := pki.Request(s.ctx, api.IssueIdentity, types.IdentityRequest{
				Name: c.Name,
				Role: c.Role,
				TTL:  time.Duration(c.TTL),
			})
			if err == nil {
				_, err = w.Write(bundle)
			}
			return err
		})
		if err == nil {
			expires := time.Now().Add(time.Duration(c.TTL))
			s.say("Wrote %s, with the role %s until %s. It holds a private key.",
				path, c.Role, formatTime(expires))
		}
		return err
	})
}

// createFile writes a new private file, all or nothing.
func createFile(path string, fill func(io.Writer) error) error {
	err := files.CreateFrom(path, fill)
	if errors.Is(err, os.ErrExist) {
		return hint.Add(err, "Choose another file: this command never overwrites one.")
	}
	return err
}

type identitiesListCmd struct{ formatFlag }

func (c *identitiesListCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		listPage := func(page types.Page) ([]types.Identity, string, error) {
			return api.ListIdentities(s.ctx, page)
		}
		identities, err := collect(services.All(listPage))
		if err != nil {
			return err
		}
		return show(s, c.Format, identities, table[types.Identity]{
			header: "NAME\tROLE\tSTATE\tEXPIRES\tSERIAL", empty: "There are no identities.",
			row: func(i types.Identity) []string {
				return []string{i.Name, string(i.Role), identityState(i), formatTime(i.Expires), i.Serial}
			},
		})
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
