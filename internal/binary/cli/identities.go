package cli

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/util/files"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/lib/services"
)

type identitiesCmd struct {
	Issue  identitiesIssueCmd  `cmd:"" help:"Write a new identity file. Issue a name again to renew it."`
	Ls     identitiesListCmd   `cmd:"" help:"List identities."`
	Revoke identitiesRevokeCmd `cmd:"" help:"Revoke every certificate issued under a name, on open connections too."`
}

type identitiesIssueCmd struct {
	Name  string     `arg:"" help:"The name for the audit log."`
	Role  types.Role `help:"For automation, editor or auditor. For a remote proxy, proxy. Only admin reads secrets back." enum:"proxy,admin,editor,auditor" default:"proxy"`
	Label []string   `help:"Confine an editor or auditor to the plugins that have this label. Repeat it to require several." aliases:"labels" placeholder:"KEY=VALUE"`
	TTL   duration   `help:"How long it lasts." default:"365d"`
	Out   string     `help:"The file to write (NAME.pem)." placeholder:"FILE" predictor:"file"`
}

func (c *identitiesIssueCmd) Run(s *session) error {
	scope, err := c.scope()
	if err != nil {
		return trace.Wrap(err)
	}
	api, err := s.connect(types.RoleAdmin)
	if err != nil {
		return trace.Wrap(err)
	}
	req := types.IdentityRequest{Name: c.Name, Role: c.Role, TTL: time.Duration(c.TTL), Scope: scope}
	path := cmp.Or(c.Out, c.Name+".pem")
	err = createFile(path, func(w io.Writer) error {
		bundle, err := pki.Request(s.ctx, api.IssueIdentity, req)
		if err == nil {
			_, err = w.Write(bundle)
		}
		return err
	})
	if err != nil {
		return trace.Wrap(err)
	}
	s.say("Wrote %s, with the role %s until %s. It holds a private key.",
		path, c.Role, formatTime(time.Now().Add(req.TTL)))
	if scope != nil {
		s.say("It is confined to the plugins with %s.", scope)
	}
	s.warnOfOtherRights(api, req)
	return nil
}

func (c *identitiesIssueCmd) scope() (*types.Scope, error) {
	if c.Label == nil {
		return nil, nil
	}
	if c.Role != types.RoleEditor && c.Role != types.RoleAuditor {
		return nil, trace.BadParameter("--label needs --role editor or --role auditor")
	}
	scope := &types.Scope{Labels: map[string]string{}}
	for _, pair := range c.Label {
		key, value, _ := strings.Cut(pair, "=")
		key, value = text.Trim(key), text.Trim(value)
		if key == "" || value == "" {
			return nil, trace.BadParameter("--label must be like team=payments")
		}
		if earlier, twice := scope.Labels[key]; twice && earlier != value {
			return nil, trace.BadParameter("--label gives %s two values, and no plugin can have both", key)
		}
		scope.Labels[key] = value
	}
	return scope, nil
}

// warnOfOtherRights catches a renewal that has left out --role or --label.
func (s *session) warnOfOtherRights(api *client.Client, issued types.IdentityRequest) {
	identities, _ := listIdentities(s.ctx, api) // The file is written, with or without this.
	for _, other := range identities {
		isValid := !other.Revoked && time.Now().Before(other.Expires)
		differs := other.Role != issued.Role || other.Scope.String() != issued.Scope.String()
		if other.Name == issued.Name && isValid && differs {
			s.note("warning: %s also has a certificate with other rights (role %s, %s), which stays valid.",
				other.Name, other.Role, cmp.Or(other.Scope.String(), "not confined"))
			return
		}
	}
}

func listIdentities(ctx context.Context, api *client.Client) ([]types.Identity, error) {
	listPage := func(page types.Page) ([]types.Identity, string, error) { return api.ListIdentities(ctx, page) }
	return collect(services.All(listPage))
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
		isConfined := func(i types.Identity) bool { return i.Scope != nil }
		labels := func(i types.Identity) string { return i.Scope.String() }
		return show(s, c.Format, identities, t.withColumn(identities, isConfined, "CONFINED TO", labels))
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
