package services

import (
	"cmp"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/yamldoc"
)

type (
	node   = yamldoc.Node
	fields = yamldoc.Fields
)

func plain(target *string) func(node) error { return yamldoc.Into(target, node.Text) }

func secret(target *types.Secret) func(node) error { return yamldoc.Into(target, node.Secret) }

func labels(target *map[string]string) func(node) error {
	return yamldoc.Into(target, yamldoc.Map(node.Text))
}

func ignore(node) error { return nil }

func readHeader(document node) (kind string, err error) {
	var version string
	err = document.Each(func(key string, value node) (err error) {
		switch key {
		case "kind":
			kind, err = value.Text()
		case "version":
			version, err = value.Text()
		}
		return err
	})
	switch {
	case err != nil:
		return "", err
	case kind != types.KindPlugin && kind != types.KindPluginStaticCredentials:
		return "", locate(document, types.BadField("kind",
			"must be %s or %s", types.KindPlugin, types.KindPluginStaticCredentials))
	case version != types.V1:
		return "", locate(document, types.BadField("version", "must be %s", types.V1))
	}
	return kind, nil
}

func metadata(m *types.Metadata) func(node) error {
	return fields{
		"name":        plain(&m.Name),
		"description": plain(&m.Description),
		"labels":      labels(&m.Labels),
		"revision":    plain(&m.Revision),
		"expires": yamldoc.Into(&m.Expires, func(n node) (time.Time, error) {
			value, err := n.Text()
			if err != nil {
				return time.Time{}, err
			}
			expires, err := types.ParseExpiry(value)
			return expires, locate(n, err)
		}),
	}.Read
}

func readPlugin(document node) (p types.Plugin, err error) {
	err = fields{
		"kind": ignore, "version": ignore, "status": ignore,
		"metadata": metadata(&p.Metadata),
		"spec": fields{
			"type":     plain(&p.Spec.Type),
			"settings": yamldoc.Into(&p.Spec.Settings, yamldoc.Map(node.Words)),
		}.Read,
		"credentials": fields{
			"credentials_ref": func(n node) error {
				p.Credentials.Ref = new(types.PluginStaticCredentialsRef)
				return fields{"labels": labels(&p.Credentials.Ref.Labels)}.Read(n)
			},
			"oauth_authorization_code": func(n node) error {
				value, err := n.Text()
				if p.Credentials.OAuth = value == "true"; err == nil && value != "true" && value != "false" {
					return n.Errorf("must be true or false")
				}
				return err
			},
		}.Read,
	}.Read(document)
	if err == nil {
		// Whether the plugin label is the stored one is for the server to say.
		err = locate(document, p.Check(cmp.Or(p.Label(), p.Selector()[types.PluginLabel])))
	}
	return p, err
}

func readCredential(document node) (c types.PluginStaticCredentials, err error) {
	value := &c.Spec.Credentials
	err = fields{
		"kind": ignore, "version": ignore,
		"metadata": metadata(&c.Metadata),
		"spec": fields{"credentials": fields{
			"api_token": secret(&value.APIToken),
			"basic_auth": func(n node) error {
				value.BasicAuth = new(types.BasicAuth)
				return fields{
					"username": plain(&value.BasicAuth.Username),
					"password": secret(&value.BasicAuth.Password),
				}.Read(n)
			},
			"oauth_client_secret": func(n node) error {
				value.OAuthClientSecret = new(types.OAuthClientSecret)
				return fields{
					"client_id":     plain(&value.OAuthClientSecret.ClientID),
					"client_secret": secret(&value.OAuthClientSecret.ClientSecret),
				}.Read(n)
			},
		}.Read}.Read,
	}.Read(document)
	if err == nil {
		err = locate(document, c.CheckAndSetDefaults(c.Metadata.Labels[types.PluginLabel]))
	}
	return c, err
}
