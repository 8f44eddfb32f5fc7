package cli

import (
	"bufio"
	"fmt"
	"strings"

	"github.com/gravitational/trace"
	"golang.org/x/term"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// readBare reads a credential that comes without a document.
func (c *rotateCmd) readBare(s *session, api *client.Client) (types.Credential, error) {
	kind, err := c.bareKind(s, api)
	if err != nil {
		return types.Credential{}, trace.Wrap(err)
	}
	if err := c.checkBare(kind); err != nil {
		return types.Credential{}, trace.Wrap(err)
	}
	values := types.FieldValues{}
	for _, field := range kind.Fields() {
		value, err := c.readField(s, kind, field)
		if err != nil {
			return types.Credential{}, trace.Wrap(err)
		}
		values[field.Name] = types.NewSecret(value)
	}
	return kind.With(values), nil
}

// checkBare refuses, before anything is asked, a kind that prompts and --id cannot give.
func (c *rotateCmd) checkBare(kind types.CredentialKind) error {
	hasAccount := false
	for _, field := range kind.Fields() {
		if field.Role == types.FieldSecret && field.Multiline {
			return hint.Add(trace.BadParameter("a credential of kind %s cannot be given as a bare secret", kind),
				"Give a key with --key-file FILE, have one made with --generate-key or --at-vendor, "+
					"or give a credential document with -f. For a secret of another kind, add --kind.")
		}
		hasAccount = hasAccount || field.Role == types.FieldAccount
	}
	if !hasAccount && c.account() != "" {
		return hint.Add(trace.BadParameter("a credential of kind %s has no --id", kind),
			"Say which kind you mean with --kind.")
	}
	return nil
}

func (c *rotateCmd) readField(s *session, kind types.CredentialKind, field types.CredentialField) (string, error) {
	switch {
	case field.Role == types.FieldSecret && s.isInteractive():
		return s.askHidden(field.Title)
	case field.Role == types.FieldSecret:
		return s.readPiped()
	case field.Role == types.FieldAccount && c.account() != "":
		return c.account(), nil
	case field.Optional:
		return "", nil
	case s.isInteractive():
		return s.askLine(field.Title)
	case field.Role == types.FieldAccount:
		return "", trace.BadParameter("a credential of kind %s needs --id, or a document with -f", kind)
	}
	return "", trace.BadParameter("a credential of kind %s needs a document with -f, for its %s", kind, field.Name)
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
	typ, err := findType(s.ctx, api, plugin.Spec.Type)
	if len(typ.Credentials) > 0 {
		return typ.Credentials[0], nil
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
