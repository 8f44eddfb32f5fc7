package cli

import (
	"errors"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/internal/util/yamldoc"
	"github.com/plugsafe/plugsafe/lib/auth"
)

// readSSO reads the file that describes the provider of single sign-on.
func (s *session) readSSO(path string) (*auth.SSOConfig, error) {
	document, err := readMapping(path)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	if document == nil {
		return nil, trace.BadParameter("%s is empty; it must describe the provider of single sign-on", path)
	}
	var cfg auth.SSOConfig
	var scopes string
	err = yamldoc.Fields{
		"issuer":        yamldoc.Into(&cfg.Issuer, yamldoc.Node.Trimmed),
		"client_id":     yamldoc.Into(&cfg.ClientID, yamldoc.Node.Trimmed),
		"client_secret": yamldoc.Into(&cfg.ClientSecret, yamldoc.Node.Secret),
		"title":         yamldoc.Into(&cfg.Title, yamldoc.Node.Trimmed),
		"scopes":        yamldoc.Into(&scopes, yamldoc.Node.Words),
		"claim":         yamldoc.Into(&cfg.Claim, yamldoc.Node.Trimmed),
		"editor":        yamldoc.Into(&cfg.Editors, yamldoc.List(yamldoc.Node.Trimmed)),
		"auditor":       yamldoc.Into(&cfg.Auditors, yamldoc.List(yamldoc.Node.Trimmed)),
		"require":       yamldoc.Into(&cfg.Require, yamldoc.Map(yamldoc.Node.Trimmed)),
	}.Read(*document)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	s.warn(document.Warnings()...)
	cfg.ClientSecret = types.NewSecret(text.Trim(cfg.ClientSecret.Reveal()))
	cfg.Scopes = strings.Fields(strings.ReplaceAll(scopes, ",", " "))

	err = cfg.CheckAndSetDefaults()
	if bad, ok := errors.AsType[*types.FieldError](err); ok {
		return nil, document.Find(bad.Field).Locate(bad)
	}
	return &cfg, trace.Wrap(err)
}
