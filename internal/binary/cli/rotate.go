package cli

import (
	"cmp"
	"errors"
	"path"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/plugins/account"
	"github.com/plugsafe/plugsafe/lib/services"
)

type rotateCmd struct {
	pluginArg
	File string `help:"A file with one credential document, or - for standard input. Without it, the bare secret is read from a hidden prompt or standard input." short:"f" placeholder:"FILE" predictor:"file"`
	Kind string `help:"The kind of a bare secret, as 'plugsafe get types' names it. By default that of the newest credential." enum:",${credential_kinds}" default:"" placeholder:"KIND"`
	ID   string `help:"The username or client ID that goes with a bare secret, if not the present one." placeholder:"NAME"`
	checkFlag
	Expires     string   `help:"The date on which the vendor ends the credential, or how long from now, like 90d." placeholder:"WHEN"`
	RetireAfter duration `help:"Delete the superseded credentials once the new one has worked for this long." placeholder:"DURATION"`
	waitFlags
	keyFlags    `group:"A private key"`
	vendorFlags `group:"At the vendor"`
}

// account is the username or client ID, by either of its flags.
func (c *rotateCmd) account() string { return cmp.Or(c.ID, c.ClientID) }

func (c *rotateCmd) Run(s *session) error {
	expires, err := parseMoment("--expires", c.Expires, +1)
	if err != nil {
		return trace.Wrap(err)
	}
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	switch {
	case c.AtVendor:
		return c.rotateAtVendor(s, api)
	case c.Abandon:
		return c.request(s, api, types.RotationAbandon, "abandoned")
	case c.Resume:
		return c.request(s, api, types.RotationResume, "resumed")
	}
	return c.addCredential(s, api, expires)
}

func (c *rotateCmd) addCredential(s *session, api *client.Client, expires time.Time) error {
	plugin, err := api.GetPlugin(s.ctx, c.Plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	if plugin.Credentials.OAuth {
		return hint.Add(
			trace.BadParameter("plugin %q is connected by OAuth, so it has no credential to rotate", c.Plugin),
			"The server renews its tokens by itself. For new ones, choose \"Connect again\" on the plugin's web page.")
	}
	source, err := c.readCredential(s, api, plugin)
	if err != nil {
		return trace.Wrap(err)
	}
	s.warn(source.Warnings()...)
	credential := source.Credentials[0]
	if !expires.IsZero() {
		credential.Metadata.Expires = expires.Truncate(time.Second)
	}
	s.spinner.await(c.describeWait(c.Plugin))

	result, err := api.CreatePluginStaticCredentials(s.ctx, c.Plugin, credential, types.WriteOptions{
		NoCheck:           c.NoCheck,
		RetireAfter:       time.Duration(c.RetireAfter),
		RefuseSecretInUse: true,
	})
	if err != nil {
		return c.explainRefusal(source, err)
	}
	c.describe(s, credential, result)
	if asksForKey(credential) {
		s.showGeneratedKeys(api, result.Added)
		return nil // The plugin cannot move to it before a person has registered it.
	}
	return c.await(s, api, move{
		plugin:     c.Plugin,
		credential: result.Added[0],
		checked:    !c.NoCheck,
		ifItFails:  "To undo the rotation, run: plugsafe rollback " + c.Plugin,
	})
}

func (c *rotateCmd) readCredential(
	s *session, api *client.Client, plugin types.Plugin,
) (source services.Resource, err error) {
	if c.File != "" {
		return readInput(s, c.File, services.ReadCredential)
	}
	var credential types.PluginStaticCredentials
	if c.KeyFile != "" || c.GenerateKey {
		credential, err = c.readKey(s)
	} else {
		credential.Spec.Credentials, err = c.readBare(s, api, plugin)
	}
	return services.Resource{Credentials: []types.PluginStaticCredentials{credential}}, trace.Wrap(err)
}

func (c *rotateCmd) explainRefusal(source services.Resource, err error) error {
	bad, isOfField := errors.AsType[*types.FieldError](err)
	switch credential := source.Credentials[0]; {
	case trace.IsAlreadyExists(err):
		return hint.Add(err, "Give the new credential another name, or leave the name out.")
	case strings.HasPrefix(err.Error(), "that is the secret in use"):
		return hint.Add(err, "Check that you copied the new secret, and not the old one.")
	case isOfField && c.File == "" && account.IsMissing(credential):
		return c.missingAccount(credential)
	case isOfField && c.File == "" && strings.HasPrefix(bad.Field, "spec.credentials."):
		// Nobody wrote a document, so the path to its field would mean nothing.
		return trace.BadParameter("the %s %s", strings.TrimPrefix(path.Ext(bad.Field), "."), bad.Message)
	}
	return source.Locate(err)
}

// missingAccount names the flag, where the server names the field of a document that nobody wrote.
func (c *rotateCmd) missingAccount(credential types.PluginStaticCredentials) error {
	kind, flag := credential.Spec.Credentials.Kind(), "--id"
	if kind == types.CredentialPrivateKey {
		flag = "--client-id"
	}
	return trace.BadParameter("%s is required, as %s has no %s to take it from", flag, c.Plugin, kind)
}

func (c *rotateCmd) describe(s *session, credential types.PluginStaticCredentials, result types.WriteResult) {
	s.say("credentials/%s added", result.Added[0])
	s.showNotices(result)
	for _, twin := range result.Twins {
		s.note("warning: %s Do not revoke that secret at the vendor.", describeTwin(twin))
	}
	hasExpired := s.warnIfExpired(c.Plugin, credential)
	switch {
	case len(result.Twins) > 0 || hasExpired:
	case c.RetireAfter > 0:
		s.say("The credentials that it supersedes will be deleted once it has worked for %v.", c.RetireAfter)
	case s.isInteractive():
		s.note("note: Any older credential stays as a standby until you delete it. --retire-after does that for you.")
	}
}
