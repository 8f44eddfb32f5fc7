package cli

import (
	"fmt"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
)

func asksForKey(credential types.PluginStaticCredentials) bool {
	return credential.Spec.Credentials.AsksForKey()
}

// showGeneratedKeys only warns of a failure, as the write that added them has succeeded.
func (s *session) showGeneratedKeys(api *client.Client, added []string) {
	for _, name := range added {
		info, err := findCredential(s.ctx, api, name)
		if err != nil {
			s.note("warning: cannot read %s back. If Plugsafe made its key, run 'plugsafe public-key %[1]s'.", name)
			continue
		}
		if !info.Generated || info.PublicKey == nil {
			continue
		}
		s.say("Plugsafe made the key of %s. Its public half, as a certificate and as a JWK:\n\n%s\n\n%s\n",
			name, strings.TrimSpace(info.PublicKey.Certificate), info.PublicKey.JWK)
		s.say("Register it at the vendor; plugin/%s moves to it by itself once the vendor accepts it.", info.Plugin)
		s.say("To save it: plugsafe public-key %s > %[1]s.crt, or with --jwk", name)
	}
}

type publicKeyCmd struct {
	Credential string `arg:"" help:"The credential's name."`
	JWK        bool   `help:"Print the JWK in place of the certificate in PEM." name:"jwk"`
}

func (c *publicKeyCmd) Run(s *session) error {
	name := strings.TrimPrefix(c.Credential, kindCredentials+"/")
	if name == "" {
		return wrongUsage("public-key takes the name of a credential")
	}
	api, err := s.connect(types.RoleProxy)
	if err != nil {
		return trace.Wrap(err)
	}
	info, err := findCredential(s.ctx, api, name)
	if trace.IsNotFound(err) {
		return hint.Add(err, "'plugsafe get credentials --plugin NAME' lists those of a plugin.")
	}
	if err != nil {
		return trace.Wrap(err)
	}
	public := info.PublicKey
	switch {
	case public == nil:
		return hint.Add(trace.BadParameter("%s has no public half", name),
			"Only a credential of kind %s has one. See 'plugsafe get credentials'.", types.CredentialPrivateKey)
	case c.JWK:
		_, err = fmt.Fprintln(s.out, public.JWK)
	case public.Certificate == "":
		return hint.Add(trace.NotFound("%s was stored without a certificate", name), "Add --jwk for its JWK.")
	default:
		_, err = fmt.Fprintln(s.out, strings.TrimSpace(public.Certificate))
	}
	return trace.Wrap(err)
}
