package cli

import (
	"cmp"
	"errors"
	"io"
	"maps"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/rpc/pki"
	"github.com/plugsafe/plugsafe/internal/util/files"
)

type identitiesRenewCmd struct {
	Name string   `arg:"" help:"The identity's name."`
	TTL  duration `help:"How long it lasts. By default as long as the one that it replaces." placeholder:"DURATION"`
	Out  string   `help:"The file to replace, or to create (NAME.pem)." placeholder:"FILE" predictor:"file"`
}

func (c *identitiesRenewCmd) Run(s *session) error {
	path := cmp.Or(c.Out, c.Name+".pem")
	return s.asAdmin(func(api *client.Client) error {
		existing, err := c.existingFile(s, path)
		if err != nil {
			return trace.Wrap(err)
		}
		identities, err := listIdentities(s.ctx, api)
		if err != nil {
			return trace.Wrap(err)
		}
		model, err := c.model(identities, existing)
		if err != nil {
			return trace.Wrap(err)
		}
		req := types.IdentityRequest{
			Name:  model.Name,
			Role:  model.Role,
			Scope: model.Scope,
			TTL:   cmp.Or(time.Duration(c.TTL), model.Expires.Sub(model.Issued)),
		}
		write := s.createFile
		if existing != nil {
			write = files.Rewrite
		}
		if err := write(path, s.identityWriter(api, req)); err != nil {
			return trace.Wrap(err)
		}
		s.sayIssued(describePath(path), req)
		return nil
	})
}

// existingFile is nil if there is none, and fails for one that is not this identity's.
func (c *identitiesRenewCmd) existingFile(s *session, path string) (*pki.IdentityFile, error) {
	const keepIt = "It was left as it is. Choose another file with --out."
	file, err := pki.ReadRegularIdentity(path)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, hint.Add(err, keepIt)
	case file.Name != c.Name:
		return nil, hint.Add(trace.BadParameter("%s holds the identity %q", path, file.Name), keepIt)
	case file.Store != s.caller.identity.Store:
		return nil, hint.Add(trace.BadParameter("%s holds an identity of another store", path), keepIt)
	}
	return file, nil
}

// model returns the certificate whose rights the new one gets: that in the file, or
// else the name's newest. It never brings back what was revoked.
func (c *identitiesRenewCmd) model(all []types.Identity, existing *pki.IdentityFile) (types.Identity, error) {
	all = slices.DeleteFunc(all, func(i types.Identity) bool { return i.Name != c.Name })
	if len(all) == 0 {
		return types.Identity{}, hint.Add(trace.NotFound("identity %q does not exist", c.Name),
			"Give a name that 'plugsafe identities ls' lists, and its file with --out.")
	}
	byIssue := func(a, b types.Identity) int { return a.Issued.Compare(b.Issued) }
	standing := slices.DeleteFunc(slices.Clone(all), func(i types.Identity) bool { return i.Revoked })
	if len(standing) == 0 {
		return types.Identity{}, hint.Add(
			trace.BadParameter("identity %q was revoked, by name or with an old CA", c.Name),
			"To let it in again, delete its file and run '%s'.", issueCommand(slices.MaxFunc(all, byIssue)))
	}
	for _, identity := range standing {
		if existing != nil && identity.Serial == existing.Serial {
			return identity, nil
		}
	}

	newest := slices.MaxFunc(standing, byIssue)
	for _, other := range standing {
		rights, newestRights := describeRights(other.Role, other.Scope), describeRights(newest.Role, newest.Scope)
		if rights != newestRights && pki.IsUsable(other, time.Now()) {
			return types.Identity{}, hint.Add(
				trace.BadParameter("%q has certificates with different rights: (%s) and (%s)",
					c.Name, rights, newestRights),
				"Name the file to renew with --out. Or issue it again, with the --role and --label that you want.")
		}
	}
	return newest, nil
}

// issueCommand would give a new identity the same rights.
func issueCommand(identity types.Identity) string {
	command := "plugsafe identities issue " + identity.Name + " --role " + string(identity.Role)
	if identity.Scope != nil {
		for _, key := range slices.Sorted(maps.Keys(identity.Scope.Labels)) {
			command += " --label " + strconv.Quote(key+"="+identity.Scope.Labels[key])
		}
	}
	return command
}

// identityWriter issues only once there is a file to write to.
func (s *session) identityWriter(api *client.Client, req types.IdentityRequest) func(io.Writer) error {
	return func(w io.Writer) error {
		bundle, err := pki.Request(s.ctx, api.IssueIdentity, req)
		if err == nil {
			_, err = w.Write(bundle)
		}
		return trace.Wrap(err)
	}
}

func (s *session) sayIssued(path string, req types.IdentityRequest) {
	s.say("Wrote %s, with the role %s until %s. It holds a private key.",
		path, req.Role, formatTime(time.Now().Add(req.TTL)))
	if req.Scope != nil {
		s.say("It is confined to the plugins with %s.", req.Scope)
	}
}
