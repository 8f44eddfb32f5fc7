package cli

import (
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/client"
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/binary/hint"
	"github.com/plugsafe/plugsafe/internal/plugins/lineup"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// readBare reads a credential that comes without a document.
func (c *rotateCmd) readBare(s *session, api *client.Client, plugin types.Plugin) (types.Credential, error) {
	stored, _, err := api.ListPluginStaticCredentials(s.ctx, types.CredentialQuery{Plugin: c.Plugin})
	if err != nil {
		return types.Credential{}, trace.Wrap(err)
	}
	kind, err := c.bareKind(s, api, plugin, stored)
	if err != nil {
		return types.Credential{}, trace.Wrap(err)
	}
	isOfKind := func(info types.CredentialInfo) bool { return info.Kind == kind }
	canKeepAccount := slices.ContainsFunc(lineup.Matches(&plugin, stored), isOfKind)
	if err := c.checkBare(kind); err != nil {
		return types.Credential{}, trace.Wrap(err)
	}
	values := types.FieldValues{}
	for _, field := range kind.Fields() {
		value, err := c.readField(s, kind, field, canKeepAccount)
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

func (c *rotateCmd) readField(
	s *session, kind types.CredentialKind, field types.CredentialField, canKeepAccount bool,
) (string, error) {
	switch {
	case field.Role == types.FieldSecret && s.isInteractive():
		return requireAnswer(field, s.askHidden)
	case field.Role == types.FieldSecret:
		return s.readPiped()
	case field.Role == types.FieldAccount && c.account() != "":
		return c.account(), nil
	case field.Role == types.FieldAccount && canKeepAccount && s.isInteractive():
		return s.askLine(field.Title + " (Enter keeps the present one)")
	case field.Optional, field.Role == types.FieldAccount && canKeepAccount:
		return "", nil
	case s.isInteractive():
		return requireAnswer(field, s.askLine)
	case field.Role == types.FieldAccount:
		return "", trace.BadParameter("a credential of kind %s needs --id, or a document with -f", kind)
	}
	return "", trace.BadParameter("a credential of kind %s needs a document with -f, for its %s", kind, field.Name)
}

func requireAnswer(field types.CredentialField, ask func(prompt string) (string, error)) (string, error) {
	answer, err := ask(field.Title)
	if err == nil && text.Trim(answer) == "" {
		return "", hint.Add(trace.BadParameter("the answer to %q was empty; nothing was changed", field.Title),
			"Run the command again. A secret does not show as you paste it: press Enter after it.")
	}
	return answer, trace.Wrap(err)
}

func (c *rotateCmd) bareKind(
	s *session, api *client.Client, plugin types.Plugin, stored []types.CredentialInfo,
) (types.CredentialKind, error) {
	if c.Kind != "" {
		return types.CredentialKind(c.Kind), nil
	}
	for _, credential := range stored {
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
	s.spinner.await("")
	data, err := untilInterrupted(s.ctx, func() ([]byte, error) { return text.Read("stdin", s.in) })
	switch trimmed := strings.TrimSpace(string(data)); {
	case err != nil:
		return "", trace.Wrap(err)
	case trimmed == "":
		return "", hint.Add(trace.BadParameter("standard input holds no secret"),
			"Pipe the secret in, or give a credential document with -f.")
	case strings.Contains(trimmed, "\n") && !strings.Contains(trimmed, ": "):
		return "", hint.Add(
			trace.BadParameter("standard input holds more than a bare secret: it has a line break inside"),
			"A page or a mail may have wrapped the secret: put it on one line. For a key, use --key-file -.")
	case strings.Contains(trimmed, "\n") || strings.Contains(trimmed, types.KindPluginStaticCredentials):
		return "", hint.Add(trace.BadParameter("standard input holds more than a bare secret"),
			"For a credential document, add -f -.")
	}
	return string(data), nil
}
