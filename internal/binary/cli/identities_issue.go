package cli

import (
	"cmp"
	"errors"
	"os"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

type identitiesIssueCmd struct {
	Name  string      `arg:"" help:"The name for the audit log."`
	Role  *types.Role `help:"For automation, editor or auditor. For a remote proxy, proxy, which is the default. Only admin reads secrets back." enum:"proxy,admin,editor,auditor" placeholder:"ROLE"`
	Label []string    `help:"Confine an editor or auditor to the plugins that have this label. Repeat it to require several." aliases:"labels" placeholder:"KEY=VALUE"`
	TTL   duration    `help:"How long it lasts." default:"365d"`
	Out   string      `help:"The file to write (NAME.pem)." placeholder:"FILE" predictor:"file"`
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
	req := types.IdentityRequest{Name: c.Name, Role: c.role(), TTL: time.Duration(c.TTL), Scope: scope}
	path := cmp.Or(c.Out, c.Name+".pem")
	err = s.createFile(path, s.identityWriter(api, req))
	if errors.Is(err, os.ErrExist) {
		return hint.Add(err, "To replace it, run 'plugsafe identities renew %s --out %s'. "+
			"For a new identity or other rights, choose another file with --out.", c.Name, path)
	}
	if err != nil {
		return trace.Wrap(err)
	}
	s.sayIssued(describePath(path), req)
	if c.Role == nil {
		s.note("warning: a proxy can put any name in the audit log, and read Assist's key. " +
			"For automation, use --role editor or --role auditor.")
	}
	s.warnOfOtherRights(api, req)
	return nil
}

func (c *identitiesIssueCmd) role() types.Role {
	if c.Role == nil {
		return types.RoleProxy
	}
	return *c.Role
}

func (c *identitiesIssueCmd) scope() (*types.Scope, error) {
	if c.Label == nil {
		return nil, nil
	}
	if c.role() != types.RoleEditor && c.role() != types.RoleAuditor {
		return nil, wrongUsage("--label needs --role editor or --role auditor")
	}
	scope := &types.Scope{Labels: map[string]string{}}
	for _, pair := range c.Label {
		key, value, _ := strings.Cut(pair, "=")
		key, value = text.Trim(key), text.Trim(value)
		if key == "" || value == "" {
			return nil, wrongUsage("--label must be like team=payments")
		}
		if earlier, twice := scope.Labels[key]; twice && earlier != value {
			return nil, wrongUsage("--label gives %s two values, and no plugin can have both", key)
		}
		scope.Labels[key] = value
	}
	return scope, nil
}

// warnOfOtherRights catches a renewal that has left out --role or --label.
func (s *session) warnOfOtherRights(api *client.Client, issued types.IdentityRequest) {
	identities, _ := listIdentities(s.ctx, api) // The file is written, with or without this.
	for _, other := range identities {
		differs := other.Role != issued.Role || other.Scope.String() != issued.Scope.String()
		if other.Name == issued.Name && pki.IsUsable(other, time.Now()) && differs {
			s.note("warning: the new file has other rights (%s) than an earlier one of %s (%s). Both are valid.",
				describeRights(issued.Role, issued.Scope), other.Name, describeRights(other.Role, other.Scope))
			return
		}
	}
}

func describeRights(role types.Role, scope *types.Scope) string {
	return string(role) + ", " + cmp.Or(scope.String(), "all plugins")
}
