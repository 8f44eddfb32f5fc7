package types

import (
	"slices"
	"strconv"
)

// Credential has exactly one field set.
//
// A new kind takes a field here and an entry in the table below. Storage, gRPC,
// resource files, the prompts and the pages all go by that table.
type Credential struct {
	APIToken          Secret             `json:"api_token,omitzero"`
	BasicAuth         *BasicAuth         `json:"basic_auth,omitempty"`
	OAuthClientSecret *OAuthClientSecret `json:"oauth_client_secret,omitempty"`
	PrivateKey        *PrivateKey        `json:"private_key,omitempty"`
}

// BasicAuth is a username and a password.
type BasicAuth struct {
	Username string `json:"username"`
	Password Secret `json:"password"`
}

// OAuthClientSecret identifies an OAuth client.
type OAuthClientSecret struct {
	ClientID     string `json:"client_id"`
	ClientSecret Secret `json:"client_secret"`
}

// CredentialKind names a field of [Credential].
type CredentialKind string

// The credential kinds.
const (
	CredentialAPIToken          CredentialKind = "api_token"
	CredentialBasicAuth         CredentialKind = "basic_auth"
	CredentialOAuthClientSecret CredentialKind = "oauth_client_secret"
	CredentialPrivateKey        CredentialKind = "private_key"
)

// CredentialField describes one part of a kind of credential.
type CredentialField struct {
	// Name is its key in a resource file. If a kind has one field, the file gives
	// the value directly under the kind's name.
	Name  string
	Title string
	Role  FieldRole
	// Optional fields may be empty, if the others make up for that.
	Optional bool
	// Multiline fields take the contents of a file.
	Multiline bool
}

// FieldRole is what a [CredentialField] is to its credential.
type FieldRole string

const (
	// FieldAccount says whose credential it is. A kind has at most one.
	FieldAccount FieldRole = "account"
	// FieldSecret is the secret. A kind has exactly one.
	FieldSecret FieldRole = "secret"
	// FieldPublic is any other text.
	FieldPublic FieldRole = "public"
	// FieldFlag is "true" or empty.
	FieldFlag FieldRole = "flag"
)

// FieldValues holds the fields of a credential by name. Empty ones may be missing.
type FieldValues map[string]Secret

// kindRules is all that is special about a kind.
type kindRules struct {
	kind   CredentialKind
	title  string
	fields []CredentialField
	// values is nil if the credential does not have this kind set.
	values func(Credential) FieldValues
	build  func(FieldValues) Credential
	// clean validates a credential of this kind, and puts it in its stored form.
	clean func(*PluginStaticCredentials) error
}

var kinds = []kindRules{
	{
		kind:   CredentialAPIToken,
		title:  "API token",
		fields: []CredentialField{{Name: "api_token", Title: "API token", Role: FieldSecret}},
		values: func(c Credential) FieldValues {
			if c.APIToken.IsZero() {
				return nil
			}
			return FieldValues{"api_token": c.APIToken}
		},
		build: func(v FieldValues) Credential { return Credential{APIToken: v["api_token"]} },
		clean: cleanAPIToken,
	},
	{
		kind:  CredentialBasicAuth,
		title: "Username and password",
		fields: []CredentialField{
			{Name: "username", Title: "Username", Role: FieldAccount},
			{Name: "password", Title: "Password", Role: FieldSecret},
		},
		values: func(c Credential) FieldValues {
			if c.BasicAuth == nil {
				return nil
			}
			return FieldValues{"username": NewSecret(c.BasicAuth.Username), "password": c.BasicAuth.Password}
		},
		build: func(v FieldValues) Credential {
			return Credential{BasicAuth: &BasicAuth{Username: v["username"].Reveal(), Password: v["password"]}}
		},
		clean: cleanBasicAuth,
	},
	{
		kind:  CredentialOAuthClientSecret,
		title: "Client ID and secret",
		fields: []CredentialField{
			{Name: "client_id", Title: "Client ID", Role: FieldAccount},
			{Name: "client_secret", Title: "Client secret", Role: FieldSecret},
		},
		values: func(c Credential) FieldValues {
			client := c.OAuthClientSecret
			if client == nil {
				return nil
			}
			return FieldValues{"client_id": NewSecret(client.ClientID), "client_secret": client.ClientSecret}
		},
		build: func(v FieldValues) Credential {
			client := OAuthClientSecret{ClientID: v["client_id"].Reveal(), ClientSecret: v["client_secret"]}
			return Credential{OAuthClientSecret: &client}
		},
		clean: cleanClientSecret,
	},
	{
		kind:  CredentialPrivateKey,
		title: "Private key",
		fields: []CredentialField{
			{Name: "client_id", Title: "Client ID", Role: FieldAccount, Optional: true},
			{Name: "key", Title: "Private key", Role: FieldSecret, Optional: true, Multiline: true},
			{Name: "certificate", Title: "Certificate", Role: FieldPublic, Optional: true, Multiline: true},
			{Name: "key_id", Title: "Key ID", Role: FieldPublic, Optional: true},
			{Name: "generate", Title: "Have Plugsafe make the key", Role: FieldFlag, Optional: true},
		},
		values: func(c Credential) FieldValues {
			key := c.PrivateKey
			if key == nil {
				return nil
			}
			return FieldValues{
				"client_id":   NewSecret(key.ClientID),
				"key":         key.Key,
				"certificate": NewSecret(key.Certificate),
				"key_id":      NewSecret(key.KeyID),
				"generate":    flagValue(key.Generate),
			}
		},
		build: func(v FieldValues) Credential {
			return Credential{PrivateKey: &PrivateKey{
				ClientID:    v["client_id"].Reveal(),
				Key:         v["key"],
				Certificate: v["certificate"].Reveal(),
				KeyID:       v["key_id"].Reveal(),
				Generate:    v["generate"].Reveal() == "true",
			}}
		},
		clean: cleanPrivateKey,
	},
}

func flagValue(set bool) Secret {
	if !set {
		return Secret{}
	}
	return NewSecret(strconv.FormatBool(set))
}

// CredentialKinds lists all kinds.
func CredentialKinds() []CredentialKind {
	all := make([]CredentialKind, len(kinds))
	for i, rules := range kinds {
		all[i] = rules.kind
	}
	return all
}

// rules has no fields for a kind that this version does not know.
func (k CredentialKind) rules() kindRules {
	for _, rules := range kinds {
		if rules.kind == k {
			return rules
		}
	}
	return kindRules{title: string(k), build: func(FieldValues) Credential { return Credential{} }}
}

// Title names the kind for people.
func (k CredentialKind) Title() string { return k.rules().title }

// Fields describes the kind's parts, in the order in which to ask for them.
func (k CredentialKind) Fields() []CredentialField { return slices.Clone(k.rules().fields) }

// With builds a credential of this kind. It is empty if the kind is unknown.
func (k CredentialKind) With(values FieldValues) Credential { return k.rules().build(values) }

// Values is the inverse of [CredentialKind.With]. It is nil unless that kind is set.
func (c Credential) Values(kind CredentialKind) FieldValues {
	if values := kind.rules().values; values != nil {
		return values(c)
	}
	return nil
}

// Kind says which field is set.
func (c Credential) Kind() CredentialKind {
	kind, _, _ := c.Parts()
	return kind
}

// NewCredential builds a credential of any kind from its parts. id is the
// username or the client ID; an API token has none.
func NewCredential(kind CredentialKind, id string, secret Secret) Credential {
	values := FieldValues{}
	for _, field := range kind.rules().fields {
		switch field.Role {
		case FieldAccount:
			values[field.Name] = NewSecret(id)
		case FieldSecret:
			values[field.Name] = secret
		}
	}
	return kind.With(values)
}

// Parts is the inverse of [NewCredential].
func (c Credential) Parts() (kind CredentialKind, id string, secret Secret) {
	for _, rules := range kinds[1:] { // With no other kind set, it is an API token.
		values := rules.values(c)
		if values == nil {
			continue
		}
		for _, field := range rules.fields {
			switch field.Role {
			case FieldAccount:
				id = values[field.Name].Reveal()
			case FieldSecret:
				secret = values[field.Name]
			}
		}
		return rules.kind, id, secret
	}
	return CredentialAPIToken, "", c.APIToken
}
