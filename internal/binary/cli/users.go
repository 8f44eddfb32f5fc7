package cli

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/datadir"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/lib/services"
)

type usersCmd struct {
	Add     usersAddCmd     `cmd:"" help:"Add a person, and print their invitation link."`
	Ls      usersListCmd    `cmd:"" help:"List people."`
	Rm      usersRmCmd      `cmd:"" help:"Remove a person, which ends their sessions."`
	Reset   usersResetCmd   `cmd:"" help:"Void a person's password, passkeys and sessions, and print a link that lets them in."`
	SetRole usersSetRoleCmd `cmd:"" help:"Change a person's role, for their open sessions too."`
}

type inviteFlags struct {
	Name   string `arg:"" help:"The name to sign in with."`
	WebURL string `help:"The address of the web pages, for the link. By default that of the server in the data directory." placeholder:"URL"`
}

func (f inviteFlags) print(s *session, invitation types.Grant) {
	local, _ := datadir.Dir(s.DataDir).ReadAddresses()
	base := strings.TrimSuffix(cmp.Or(f.WebURL, local.WebURL), "/")
	s.say("Send %s this link. It works once, until %s.\n%s/invite/%s",
		invitation.User.Name, formatTime(invitation.Expires), base, invitation.Token.Reveal())
	if base == "" {
		s.note("Put the address of your web pages before that path, or give it with --web-url.")
	}
}

type usersAddCmd struct {
	inviteFlags
	Role types.UserRole `help:"editor, or auditor, who only reads." enum:"editor,auditor" default:"auditor"`
}

func (c *usersAddCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		invitation, err := api.CreateUser(s.ctx, c.Name, c.Role)
		if trace.IsAlreadyExists(err) {
			return hint.Add(err, "For a new link, run 'plugsafe users reset'.")
		} else if err == nil {
			s.say("Added %s as %s.", invitation.User.Name, c.Role)
			c.print(s, invitation)
		}
		return err
	})
}

type usersResetCmd struct{ inviteFlags }

func (c *usersResetCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		invitation, err := api.ResetUser(s.ctx, c.Name)
		if err == nil {
			c.print(s, invitation)
		}
		if invitation.User.Method == types.SignInSSO {
			s.note("It signs them in without the provider, as an %s.", invitation.User.Role)
		}
		return err
	})
}

type usersSetRoleCmd struct {
	Name     string         `arg:"" help:"The person's name."`
	Role     types.UserRole `arg:"" optional:"" help:"editor, or auditor, who only reads."`
	RoleFlag types.UserRole `name:"role" help:"The same, as 'users add' takes it." placeholder:"ROLE"`
}

// Validate is kong's hook, whose error is one of usage.
func (c *usersSetRoleCmd) Validate() error {
	c.Role = cmp.Or(c.Role, c.RoleFlag)
	if c.Role != types.UserEditor && c.Role != types.UserAuditor {
		return trace.BadParameter("give a name, and then the role editor or auditor")
	}
	return nil
}

func (c *usersSetRoleCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		user, err := api.SetUserRole(s.ctx, c.Name, c.Role)
		if err != nil {
			return trace.Wrap(err)
		}
		s.say("%s is now an %s.", user.Name, user.Role)
		s.noteIfFromProvider(user.Name)
		return nil
	})
}

func (s *session) noteIfFromProvider(name string) {
	if strings.HasPrefix(strings.ToLower(name), types.SSOPrefix) {
		s.note("At their next sign-in they get the role that the provider gives them, so change it there too.")
	}
}

func listUsers(ctx context.Context, api *client.Client) ([]types.User, error) {
	listPage := func(page types.Page) ([]types.User, string, error) { return api.ListUsers(ctx, page) }
	return collect(services.All(listPage))
}

type usersListCmd struct{ formatFlag }

func (c *usersListCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		users, err := listUsers(s.ctx, api)
		if err != nil {
			return err
		}
		t := table[types.User]{
			header: "NAME\tROLE\tCREATED\tINVITED",
			empty:  "There are no users. Add one with 'plugsafe users add NAME --role editor'.",
			row: func(u types.User) []string {
				return []string{u.Name, string(u.Role), formatTime(u.Created), yesIf(u.Invited)}
			},
		}
		hasMoreThanPassword := func(u types.User) bool {
			return u.Method == types.SignInPasskey || u.Method == types.SignInSSO
		}
		method := func(u types.User) string { return methodsInWords[u.Method] }
		if slices.ContainsFunc(users, hasMoreThanPassword) {
			t = t.with("SIGNS IN BY", method)
		}
		return show(s, c.Format, users, t)
	})
}

type usersRmCmd struct {
	Name string `arg:"" help:"The person's name."`
}

func (c *usersRmCmd) Run(s *session) error {
	return s.asAdmin(func(api *client.Client) error {
		err := api.DeleteUser(s.ctx, c.Name)
		if err == nil {
			s.say("Removed %s.", c.Name)
			s.noteIfFromProvider(c.Name)
			s.warnOfNamesakes(api, c.Name)
		}
		return err
	})
}

// warnOfNamesakes finds the same person under another subject or issuer, who may still have sessions.
func (s *session) warnOfNamesakes(api *client.Client, removed string) {
	withoutSuffix := func(name string) string {
		name, _, _ = strings.Cut(strings.ToLower(name), "~")
		return strings.TrimPrefix(name, types.SSOPrefix)
	}
	users, _ := listUsers(s.ctx, api) // The removal is done, with or without this.
	for _, user := range users {
		if withoutSuffix(user.Name) == withoutSuffix(removed) {
			s.note("warning: %s remains, and may be the same person.", user.Name)
		}
	}
}
