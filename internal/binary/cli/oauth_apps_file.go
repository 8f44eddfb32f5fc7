package cli

import (
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/yamldoc"
	"github.com/plugsafe/plugsafe/lib/plugins"
)

// readOAuthApps reads a mapping from a type's name to its app: client_id,
// client_secret, and any destination settings.
func (s *session) readOAuthApps(path string) (map[string]plugins.OAuthApp, error) {
	document, err := readMapping(path)
	if document == nil {
		return nil, trace.Wrap(err)
	}
	apps := map[string]plugins.OAuthApp{}
	err = document.Each(func(typeName string, node yamldoc.Node) error {
		var app plugins.OAuthApp
		err := yamldoc.Fields{
			"client_id":     yamldoc.Into(&app.ClientID, yamldoc.Node.Text),
			"client_secret": yamldoc.Into(&app.ClientSecret, yamldoc.Node.Secret),
			"settings":      yamldoc.Into(&app.Settings, yamldoc.Map(yamldoc.Node.Text)),
		}.Read(node)
		app.ClientID = strings.TrimSpace(app.ClientID)
		app.ClientSecret = types.NewSecret(strings.TrimSpace(app.ClientSecret.Reveal()))
		apps[typeName] = app
		return err
	})
	s.warn(document.Warnings()...)
	return apps, trace.Wrap(err)
}
