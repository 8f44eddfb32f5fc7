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
func readSSO(path string) (*auth.SSOConfig, error) {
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
		"issuer":        yamldoc.Into(&cfg.Issuer, trimmed),
		"client_id":     yamldoc.Into(&cfg.ClientID, trimmed),
		"client_secret": yamldoc.Into(&cfg.ClientSecret, yamldoc.Node.Secret),
		"title":         yamldoc.Into(&cfg.Title, trimmed),
		"scopes":        yamldoc.Into(&scopes, yamldoc.Node.Words),
		"claim":         yamldoc.Into(&cfg.Claim, trimmed),
		"editor":        yamldoc.Into(&cfg.Editors, yamldoc.List(trimmed)),
		"auditor":       yamldoc.Into(&cfg.Auditors, yamldoc.List(trimmed)),
		"require":       yamldoc.Into(&cfg.Require, yamldoc.Map(trimmed)),
	}.Read(*document)
	if err != nil {
		return nil, trace.Wrap(err)
	}
	cfg.ClientSecret = types.NewSecret(text.Trim(cfg.ClientSecret.Reveal()))
	cfg.Scopes = strings.Fields(strings.ReplaceAll(scopes, ",", " "))

	err = cfg.CheckAndSetDefaults()
	if bad, ok := errors.AsType[*types.FieldError](err); ok {
		return nil, document.Find(bad.Field).Locate(bad)
	}
	return &cfg, trace.Wrap(err)
}

func trimmed(node yamldoc.Node) (string, error) {
	value, err := node.Text()
	if strings.IndexAny(value, "“”„‘’") == 0 {
		return "", node.Errorf("starts with a typographic quote; use straight quotes")
	}
	return text.Trim(value), err
}
