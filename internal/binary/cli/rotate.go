package cli

import (
	"context"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/lib/services"
)

// secondChance covers the manager's first two retries of a credential that passed
// its check and was then rejected. The vendor may not know it everywhere yet.
const secondChance = 25 * time.Second

func isRejection(code types.StatusCode) bool {
	return code == types.StatusDegraded || code == types.StatusUnauthorized
}

type rotateCmd struct {
	Plugin string `arg:"" help:"The plugin's name."`
	File   string `help:"A file with one credential document, or - for standard input. Without it, the bare secret is read from a hidden prompt or standard input." short:"f" placeholder:"FILE" predictor:"file"`
	Kind   string `help:"The kind of a bare secret: api_token, basic_auth or oauth_client_secret. By default that of the newest credential." enum:",api_token,basic_auth,oauth_client_secret" default:"" placeholder:"KIND"`
	ID     string `help:"The username or client ID that goes with a bare secret." placeholder:"NAME"`
	checkFlag
	Expires     string   `help:"The date on which the vendor ends the credential." placeholder:"YYYY-MM-DD"`
	RetireAfter duration `help:"Delete the superseded credentials once the new one has worked for this long." placeholder:"24h"`
	Timeout     duration `help:"How long to wait for the plugin to run on it." default:"60s"`
	NoWait      bool     `help:"Return as soon as the credential is stored."`
}

func (c *rotateCmd) Run(s *session) (err error) {
	var expires time.Time
	if c.Expires != "" {
		if expires, err = types.ParseExpiry(c.Expires); err != nil {
			return trace.BadParameter("--expires must be a date like 2031-05-17 or a time like 2031-05-17T09:00:00Z")
		}
	}
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	var source services.Resource
	switch {
	case c.File == "":
		source.Credentials = make([]types.PluginStaticCredentials, 1)
		source.Credentials[0].Spec.Credentials, err = c.readBare(s, api)
	case c.Kind != "" || c.ID != "":
		err = trace.BadParameter("--kind and --id are for a bare secret; a file says both itself")
	default:
		source, err = readInput(s, c.File, services.ReadCredential)
	}
	if err != nil {
		return trace.Wrap(err)
	}
	credential := source.Credentials[0]
	if !expires.IsZero() {
		credential.Metadata.Expires = expires
	}

	result, err := api.CreatePluginStaticCredentials(s.ctx, c.Plugin, credential,
		types.WriteOptions{NoCheck: c.NoCheck, RetireAfter: time.Duration(c.RetireAfter)})
	if trace.IsAlreadyExists(err) {
		return hint.Add(err, "Give the new credential another name, or leave the name out.")
	} else if err != nil {
		return source.Locate(err)
	}
	name := result.Added[0]
	s.say("credentials/%s added", name)
	if c.RetireAfter > 0 {
		s.say("The credentials that it supersedes will be deleted once it has worked for %v.", c.RetireAfter)
	}
	if c.NoWait {
		return nil
	}
	return c.await(s, api, name)
}

func (c *rotateCmd) await(s *session, api *client.Client, name string) error {
	ctx, cancel := context.WithTimeout(s.ctx, time.Duration(c.Timeout))
	defer cancel()
	secondChanceUntil := time.Now().Add(min(secondChance, time.Duration(c.Timeout)/2))
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, 500*time.Millisecond) {
		plugin, err := api.GetPlugin(ctx, c.Plugin)
		switch status := plugin.Status; {
		case ctx.Err() != nil && s.ctx.Err() == nil:
			return hint.Add(
				trace.Errorf("%s is stored, but %s has not moved to it within %v",
					name, c.Plugin, c.Timeout),
				"See 'plugsafe get plugins %s', and check that a server runs the plugins.", c.Plugin)
		case err != nil:
			return trace.Wrap(err)
		case status.NewestCredential == name && status.Code == types.StatusRunning:
			s.say("plugin/%s is running on %s", c.Plugin, name)
			return nil
		case !c.NoCheck && isRejection(status.Code) && time.Now().Before(secondChanceUntil):
		case status.NewestCredential == name:
			return hint.Add(trace.Errorf("%s is stored, but %s is %s. %s", name, c.Plugin, status.Code, status.Message),
				"To undo the rotation, run: plugsafe rm credentials/%s", name)
		}
		if err := c.checkStillNewest(ctx, api, name); err != nil && ctx.Err() == nil {
			return trace.Wrap(err)
		}
		time.Sleep(pause)
	}
}

// checkStillNewest ends a wait that a concurrent rotation or deletion has made pointless.
func (c *rotateCmd) checkStillNewest(ctx context.Context, api *client.Client, name string) error {
	credentials, _, err := api.ListPluginStaticCredentials(ctx, types.CredentialQuery{Plugin: c.Plugin})
	if err == nil && (len(credentials) == 0 || credentials[0].Metadata.Name != name) {
		return trace.CompareFailed("%s was stored, and has already been superseded or deleted", name)
	}
	return trace.Wrap(err)
}
