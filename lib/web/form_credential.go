package web

import (
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

// credentialInputs holds the words and the document fields of each kind.
var credentialInputs = map[types.CredentialKind]struct {
	title                    string
	idField, idLabel         string
	secretField, secretLabel string
}{
	types.CredentialAPIToken: {
		title:       "API token",
		secretField: "api_token",
		secretLabel: "API token",
	},
	types.CredentialBasicAuth: {
		title:       "Username and password",
		idField:     "basic_auth.username",
		idLabel:     "Username",
		secretField: "basic_auth.password",
		secretLabel: "Password",
	},
	types.CredentialOAuthClientSecret: {
		title:       "OAuth client",
		idField:     "oauth_client_secret.client_id",
		idLabel:     "Client ID",
		secretField: "oauth_client_secret.client_secret",
		secretLabel: "Client secret",
	},
}

// credentialForm is the part of a form that takes a credential.
type credentialForm struct {
	form    *form
	Help    string
	Kinds   []credentialChoice
	Expires *field
	NoCheck bool
}

type credentialChoice struct {
	Kind       types.CredentialKind
	Chosen     bool
	ID, Secret *field
}

func newCredentialForm(f *form, typ types.PluginType, preferred types.CredentialKind) *credentialForm {
	posted := f.visit.r.PostForm
	c := &credentialForm{form: f, Help: typ.CredentialHelp, NoCheck: posted.Has("no_check")}
	if posted.Has("kind") {
		preferred = types.CredentialKind(posted.Get("kind"))
	}
	chosen := max(slices.Index(typ.Credentials, preferred), 0)
	for i, kind := range typ.Credentials {
		words := credentialInputs[kind]
		choice := credentialChoice{Kind: kind, Chosen: i == chosen}
		if words.idField != "" {
			choice.ID = f.add(field{Name: "spec.credentials." + words.idField, Label: words.idLabel})
		}
		// "new-password" keeps a browser from filling in the person's own.
		choice.Secret = f.add(field{
			Name:         "spec.credentials." + words.secretField,
			Label:        words.secretLabel,
			Type:         "password",
			Autocomplete: "new-password",
		})
		c.Kinds = append(c.Kinds, choice)
	}
	c.Expires = f.add(field{
		Name: "metadata.expires", Label: "Expiry date", Type: "date",
		Help: "Optional. If the vendor ends it on a known date, you are warned 30, 7 and 1 days before.",
	})
	return c
}

func (c *credentialForm) chosen() credentialChoice {
	return c.Kinds[slices.IndexFunc(c.Kinds, func(choice credentialChoice) bool { return choice.Chosen })]
}

func (c *credentialForm) given() bool { return !c.form.secret(c.chosen().Secret).IsZero() }

func (c *credentialForm) read() (credential types.PluginStaticCredentials, err error) {
	choice, id := c.chosen(), ""
	if choice.ID != nil {
		id = choice.ID.Value
	}
	if !c.given() {
		return credential, types.BadField(choice.Secret.Name, "is required")
	}
	credential.Spec.Credentials = types.NewCredential(choice.Kind, id, c.form.secret(choice.Secret))
	if c.Expires.Value != "" {
		credential.Metadata.Expires, err = types.ParseExpiry(c.Expires.Value)
	}
	return credential, trace.Wrap(err)
}
