package services

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
	"github.com/plugsafe/plugsafe/internal/util/yamldoc"
)

type (
	node   = yamldoc.Node
	fields = yamldoc.Fields
)

func plain(target *string) func(node) error { return yamldoc.Into(target, node.Text) }

func labels(target *map[string]string) func(node) error {
	return yamldoc.Into(target, yamldoc.Map(node.Text))
}

func boolean(target *bool) func(node) error { return yamldoc.Into(target, readBoolean) }

func readBoolean(n node) (bool, error) {
	value, err := n.Text()
	switch strings.ToLower(value) {
	case "true":
		return true, err
	case "false":
		return false, err
	}
	return false, cmp.Or(err, n.Errorf("must be true or false"))
}

func duration(target *time.Duration) func(node) error {
	return yamldoc.Into(target, func(n node) (time.Duration, error) {
		value, err := n.Text()
		if err != nil {
			return 0, err
		}
		d, err := text.ParseDuration(value)
		if err != nil {
			return 0, n.Errorf("%v", err)
		}
		if d == 0 {
			return 0, n.Errorf("must be at least 1s, or be left out")
		}
		return d, nil
	})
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
			if _, err := text.ParseDuration(value); err == nil {
				return time.Time{}, n.Errorf("must be a date like 2031-05-17, as a duration would move with each apply")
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
			"rotation": yamldoc.Into(&p.Spec.Rotation, readPolicy),
		}.Read,
		"credentials": fields{
			"credentials_ref": func(n node) error {
				p.Credentials.Ref = new(types.PluginStaticCredentialsRef)
				return fields{"labels": labels(&p.Credentials.Ref.Labels)}.Read(n)
			},
			"oauth_authorization_code": boolean(&p.Credentials.OAuth),
		}.Read,
	}.Read(document)
	if err == nil {
		// Whether the plugin label is the stored one is for the server to say.
		err = locate(document, p.Check(cmp.Or(p.Label(), p.Selector()[types.PluginLabel])))
	}
	return p, err
}

func readPolicy(n node) (*types.RotationPolicy, error) {
	policy := new(types.RotationPolicy)
	return policy, fields{
		"every":         duration(&policy.Every),
		"at_vendor":     boolean(&policy.AtVendor),
		"overlap":       duration(&policy.Overlap),
		"window":        plain(&policy.Window),
		"revoke_pasted": boolean(&policy.RevokePasted),
		"allow_swap":    boolean(&policy.AllowSwap),
	}.Read(n)
}

// checkCredential validates a credential, and puts it in its stored form.
type checkCredential func(c *types.PluginStaticCredentials, owner string) error

func readCredential(document node, check checkCredential) (c types.PluginStaticCredentials, err error) {
	var given []types.Credential
	kinds := fields{}
	for _, kind := range types.CredentialKinds() {
		kinds[string(kind)] = func(n node) error {
			values, err := readValues(n, kind.Fields())
			if credential := kind.With(values); credential.Values(kind) != nil {
				given = append(given, credential)
			}
			return err
		}
	}
	err = fields{
		"kind": ignore, "version": ignore,
		"metadata": metadata(&c.Metadata),
		"spec":     fields{"credentials": kinds.Read}.Read,
	}.Read(document)
	if err != nil {
		return c, err
	}
	if len(given) == 1 { // Validation refuses the empty credential that is left otherwise.
		c.Spec.Credentials = given[0]
	}
	return c, locate(document, check(&c, c.Metadata.Labels[types.PluginLabel]))
}

func readValues(n node, described []types.CredentialField) (types.FieldValues, error) {
	values := types.FieldValues{}
	readers := fields{}
	for _, field := range described {
		readers[field.Name] = func(n node) (err error) {
			values[field.Name], err = readValue(n, field)
			return err
		}
	}
	if len(described) == 1 {
		return values, readers[described[0].Name](n)
	}
	return values, readers.Read(n)
}

func readValue(n node, field types.CredentialField) (types.Secret, error) {
	switch {
	case field.Role == types.FieldSecret && field.Multiline:
		return n.SecretFile()
	case field.Role == types.FieldSecret:
		return n.Secret()
	case field.Role == types.FieldFlag:
		set, err := readBoolean(n)
		return types.NewSecret(strconv.FormatBool(set)), err
	}
	value, err := n.Text()
	return types.NewSecret(value), err
}
