package cli

import (
	"bufio"
	"fmt"
	"slices"
	"strings"

	"github.com/gravitational/trace"
	"golang.org/x/term"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// prompts holds the words for each kind's ID and secret.
var prompts = map[types.CredentialKind]struct{ id, secret string }{
	types.CredentialAPIToken:          {"", "API token"},
	types.CredentialBasicAuth:         {"Username", "Password"},
	types.CredentialOAuthClientSecret: {"Client ID", "Client secret"},
}

// readBare reads a secret that comes without a document.
func (c *rotateCmd) readBare(s *session, api *client.Client) (types.Credential, error) {
	kind, err := c.bareKind(s, api)
	if err != nil {
		return types.Credential{}, trace.Wrap(err)
	}
	id := c.ID
	words := prompts[kind]
	interactive := s.isInteractive()
	switch {
	case words.id == "" && id != "":
		return types.Credential{}, hint.Add(trace.BadParameter("an API token has no --id"),
			"Say which kind you mean with --kind.")
	case words.id != "" && id == "" && !interactive:
		return types.Credential{}, trace.BadParameter("a credential of kind %s needs --id, or a document with -f", kind)
	case words.id != "" && id == "":
		id, err = s.askLine(words.id)
		if err != nil {
			return types.Credential{}, trace.Wrap(err)
		}
	}
	var secret string
	if interactive {
		secret, err = s.askHidden(words.secret)
	} else {
		secret, err = s.readPiped()
	}
	return types.NewCredential(kind, id, types.NewSecret(secret)), trace.Wrap(err)
}

func (c *rotateCmd) bareKind(s *session, api *client.Client) (types.CredentialKind, error) {
	plugin, err := api.GetPlugin(s.ctx, c.Plugin)
	if err != nil || c.Kind != "" {
		return types.CredentialKind(c.Kind), trace.Wrap(err)
	}
	credentials, _, err := api.ListPluginStaticCredentials(s.ctx, types.CredentialQuery{Plugin: c.Plugin})
	if err != nil {
		return "", trace.Wrap(err)
	}
	for _, credential := range credentials {
		if !credential.Damaged {
			return credential.Kind, nil
		}
	}
	all, err := api.ListPluginTypes(s.ctx)
	if i := slices.IndexFunc(all, func(t types.PluginType) bool { return t.Name == plugin.Spec.Type }); i >= 0 {
		return all[i].Credentials[0], nil
	}
	return types.CredentialAPIToken, trace.Wrap(err)
}

func (s *session) readPiped() (string, error) {
	data, err := text.Read("stdin", s.in)
	switch trimmed := strings.TrimSpace(string(data)); {
	case err != nil:
		return "", trace.Wrap(err)
	case trimmed == "":
		return "", hint.Add(trace.BadParameter("standard input holds no secret"),
			"Pipe the secret in, or give a credential document with -f.")
	case strings.Contains(trimmed, "\n") || strings.Contains(trimmed, types.KindPluginStaticCredentials):
		return "", hint.Add(trace.BadParameter("standard input holds more than a bare secret"),
			"For a credential document, add -f -.")
	}
	return string(data), nil
}

// ask prompts, and gives up on an interrupt, which a read from the terminal would not.
func (s *session) ask(prompt string, read func() (string, error)) (string, error) {
	_, _ = fmt.Fprintf(s.err, "%s: ", prompt)
	var answer string
	done := make(chan error, 1)
	go func() {
		var err error
		answer, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return answer, trace.Wrap(err)
	case <-s.ctx.Done():
		return "", trace.Wrap(s.ctx.Err())
	}
}

func (s *session) isInteractive() bool { return term.IsTerminal(int(s.in.Fd())) }

func (s *session) askLine(prompt string) (string, error) {
	return s.ask(prompt, func() (string, error) { return bufio.NewReader(s.in).ReadString('\n') })
}

func (s *session) askHidden(prompt string) (string, error) {
	fd := int(s.in.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return "", trace.Wrap(err)
	}
	defer func() {
		_ = term.Restore(fd, state)
		s.note("")
	}()
	return s.ask(prompt+" (hidden)", func() (string, error) {
		secret, err := term.ReadPassword(fd)
		return string(secret), err
	})
}
