package web

import (
	"slices"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/plugins/account"
)

// generateFlag is the field with which a kind lets Plugsafe make its secret.
const generateFlag = "generate"

// credentialForm is the part of a form that takes a credential.
type credentialForm struct {
	Help    string
	Kinds   []*kindForm
	Expires *field
	NoCheck bool
}

func newCredentialForm(f *form, typ types.PluginType, preferred types.CredentialKind) *credentialForm {
	posted := f.visit.r.PostForm
	c := &credentialForm{Help: typ.CredentialHelp, NoCheck: posted.Has("no_check")}
	if posted.Has("kind") {
		preferred = types.CredentialKind(posted.Get("kind"))
	}
	for _, kind := range typ.Credentials {
		c.Kinds = append(c.Kinds, newKindForm(f, kind))
	}
	c.Kinds[max(slices.Index(typ.Credentials, preferred), 0)].Chosen = true
	c.Expires = f.add(field{
		Name: "metadata.expires", Label: "Expiry date", Type: "date",
		Help: "Optional. If the vendor ends it on a known date, you are warned 30, 7 and 1 days before.",
	})
	return c
}

func (c *credentialForm) chosen() *kindForm {
	return c.Kinds[slices.IndexFunc(c.Kinds, func(k *kindForm) bool { return k.Chosen })]
}

// offerToKeepAccount lets a kind that the plugin has leave out its username or client ID.
func (c *credentialForm) offerToKeepAccount(kind types.CredentialKind) {
	for _, k := range c.Kinds {
		if k.Kind == kind && k.Account != nil {
			k.keepsAccount = true
			k.Account.Optional = true
			k.Account.Help = "Leave it empty to keep the present one."
		}
	}
}

func (c *credentialForm) given() bool { return c.chosen().given() }

// read returns the credential in its stored form, as an uploaded file may not even be text.
func (c *credentialForm) read() (credential types.PluginStaticCredentials, err error) {
	if credential.Spec.Credentials, err = c.chosen().read(); err != nil {
		return credential, trace.Wrap(err)
	}
	if c.Expires.Value != "" && !c.chosen().generates() {
		if credential.Metadata.Expires, err = types.ParseExpiry(c.Expires.Value); err != nil {
			return credential, trace.Wrap(err)
		}
	}
	if c.chosen().keepsAccount {
		err = account.CheckAllowingNone(&credential, "")
	} else {
		err = credential.CheckAndSetDefaults("")
	}
	return credential, trace.Wrap(err)
}

// kindForm has an input for each field of a kind of credential.
type kindForm struct {
	Kind   types.CredentialKind
	Chosen bool
	// Account and Generate are nil if the kind has no such field.
	Account, Generate *field
	// Own are the fields that a person fills in unless Plugsafe makes the secret.
	Own []*field

	form         *form
	secret       *field
	keepsAccount bool
	// parts has every input by its name in [types.FieldValues].
	parts map[string]*field
}

func newKindForm(f *form, kind types.CredentialKind) *kindForm {
	k := &kindForm{Kind: kind, form: f, parts: map[string]*field{}}
	for _, part := range kind.Fields() {
		input := f.add(inputFor(kind, part))
		k.parts[part.Name] = input
		switch {
		case part.Role == types.FieldAccount:
			k.Account = input
		case part.Name == generateFlag:
			k.Generate = input
		default:
			k.Own = append(k.Own, input)
		}
		if part.Role == types.FieldSecret {
			k.secret = input
		}
	}
	return k
}

func inputFor(kind types.CredentialKind, part types.CredentialField) field {
	input := field{Name: "spec.credentials." + string(kind), Label: part.Title}
	if len(kind.Fields()) > 1 {
		input.Name += "." + part.Name
	}
	input.Optional = part.Optional && part.Role == types.FieldPublic
	switch {
	case part.Multiline:
		input.Type = inputFile
	case part.Role == types.FieldAccount && part.Optional:
		input.Help = "The app's ID, or the account's address. Leave it empty if you give a file that names it."
	case part.Role == types.FieldSecret:
		// "new-password" keeps a browser from filling in the person's own.
		input.Type, input.Autocomplete = inputPassword, "new-password"
	case part.Role == types.FieldFlag:
		input.Type = inputCheckbox
		input.Value = checkedIf(part.Name == generateFlag)
	}
	return input
}

func (k *kindForm) generates() bool { return k.Generate != nil && k.Generate.Checked() }

// given tells a credential from a form that was left alone, where generating is already chosen.
func (k *kindForm) given() bool {
	if k.generates() {
		return k.Account == nil || k.Account.Value != ""
	}
	return !k.form.secret(k.secret).IsZero() || k.form.upload(k.secret) != nil
}

// blamed is the field at which to show that the vendor does not take the credential.
func (k *kindForm) blamed() *field {
	if k.generates() {
		return k.Generate
	}
	return k.secret
}

func (k *kindForm) read() (types.Credential, error) {
	if !k.generates() && !k.given() {
		return types.Credential{}, types.BadField(k.secret.Name, "is required")
	}
	values := types.FieldValues{}
	for name, input := range k.parts {
		hidden := k.generates() && slices.Contains(k.Own, input)
		if hidden {
			continue
		}
		value, err := k.form.typedOrUploaded(input)
		if err != nil {
			return types.Credential{}, trace.Wrap(err)
		}
		values[name] = value
	}
	return k.Kind.With(values), nil
}
