package types

import (
	"strings"
	"time"
)

// PluginStaticCredentials is one credential of one plugin.
type PluginStaticCredentials struct {
	// Metadata.Name is unique across all plugins. Left empty, the server picks one.
	Metadata Metadata                    `json:"metadata"`
	Spec     PluginStaticCredentialsSpec `json:"spec"`
}

// PluginStaticCredentialsSpec holds the secret part of a credential.
type PluginStaticCredentialsSpec struct {
	Credentials Credential `json:"credentials"`
}

// Credential has exactly one field set.
type Credential struct {
	APIToken          Secret             `json:"api_token,omitzero"`
	BasicAuth         *BasicAuth         `json:"basic_auth,omitempty"`
	OAuthClientSecret *OAuthClientSecret `json:"oauth_client_secret,omitempty"`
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
)

// NewCredential builds a credential of any kind from its parts. id is the
// username or the client ID; an API token has none.
func NewCredential(kind CredentialKind, id string, secret Secret) Credential {
	switch kind {
	case CredentialAPIToken:
		return Credential{APIToken: secret}
	case CredentialBasicAuth:
		return Credential{BasicAuth: &BasicAuth{Username: id, Password: secret}}
	case CredentialOAuthClientSecret:
		return Credential{OAuthClientSecret: &OAuthClientSecret{ClientID: id, ClientSecret: secret}}
	}
	return Credential{}
}

// Parts is the inverse of [NewCredential].
func (c Credential) Parts() (kind CredentialKind, id string, secret Secret) {
	switch {
	case c.BasicAuth != nil:
		return CredentialBasicAuth, c.BasicAuth.Username, c.BasicAuth.Password
	case c.OAuthClientSecret != nil:
		return CredentialOAuthClientSecret, c.OAuthClientSecret.ClientID, c.OAuthClientSecret.ClientSecret
	}
	return CredentialAPIToken, "", c.APIToken
}

// Kind says which field is set.
func (c Credential) Kind() CredentialKind {
	kind, _, _ := c.Parts()
	return kind
}

// CheckAndSetDefaults validates the credential and removes what copying adds:
// space around a token or an ID, and a password's final line ending. owner is
// as in [Plugin.Check].
func (c *PluginStaticCredentials) CheckAndSetDefaults(owner string) error {
	if c.Metadata.Name != "" {
		if err := CheckName("metadata.name", c.Metadata.Name); err != nil {
			return err
		}
	}
	if err := c.Metadata.check(owner); err != nil {
		return err
	}
	if c.Metadata.Revision != "" {
		return BadField("metadata.revision", "belongs on a plugin; credentials are never edited")
	}
	if year := c.Metadata.Expires.UTC().Year(); !c.Metadata.Expires.IsZero() && (year < 1970 || year > 2200) {
		return BadField("metadata.expires", "must lie between the years 1970 and 2200")
	}
	return c.Spec.Credentials.checkAndTrim()
}

func (c *Credential) checkAndTrim() error {
	const field = "spec.credentials"
	kinds := 0
	for _, set := range []bool{!c.APIToken.IsZero(), c.BasicAuth != nil, c.OAuthClientSecret != nil} {
		if set {
			kinds++
		}
	}
	if kinds != 1 {
		return BadField(field, "must hold exactly one of api_token, basic_auth and oauth_client_secret")
	}

	kind, id, secret := c.Parts()
	id, value := trim(id), trim(secret.Reveal())
	idField, secretField := "", field+".api_token"
	switch kind {
	case CredentialBasicAuth:
		idField, secretField = field+".basic_auth.username", field+".basic_auth.password"
		if value != "" {
			value = trimLineEnding(secret.Reveal())
		}
		if strings.Contains(id, ":") {
			return BadField(idField, "holds a colon, which basic authentication cannot carry")
		}
	case CredentialOAuthClientSecret:
		idField, secretField = field+".oauth_client_secret.client_id", field+".oauth_client_secret.client_secret"
	}
	if idField != "" {
		if err := checkRequired(idField, id, MaxSecretBytes); err != nil {
			return err
		}
	}
	if err := checkRequired(secretField, value, MaxSecretBytes); err != nil {
		return err
	}
	*c = NewCredential(kind, id, NewSecret(value))
	return nil
}

func trimLineEnding(value string) string {
	if rest, ok := strings.CutSuffix(value, "\n"); ok {
		return strings.TrimSuffix(rest, "\r")
	}
	return value
}

// ParseExpiry reads an RFC 3339 time, or a date, which means its start in UTC.
func ParseExpiry(text string) (time.Time, error) {
	for _, layout := range []string{time.DateOnly, time.RFC3339, "2006-01-02 15:04:05Z07:00"} {
		if t, err := time.Parse(layout, trim(text)); err == nil {
			return t.UTC(), nil
		}
	}
	return time.Time{}, BadField("metadata.expires",
		"must be a date like 2031-05-17 or a time like 2031-05-17T09:00:00Z")
}

// CredentialInfo is all that is known of a credential without decrypting it.
type CredentialInfo struct {
	Metadata Metadata       `json:"metadata"`
	Plugin   string         `json:"plugin"`
	Kind     CredentialKind `json:"credential_kind"`
	// Sequence counts the plugin's credentials in commit order, from 1.
	Sequence  int64     `json:"sequence"`
	Created   time.Time `json:"created,omitzero"`
	CreatedBy string    `json:"created_by"`
	// RetireAfter is [WriteOptions.RetireAfter] of the write that added it.
	RetireAfter time.Duration `json:"-"`
	// TwinOf is [Twin.Of]. Created is then that of the earlier credential.
	TwinOf string `json:"twin_of,omitempty"`
	// Damaged marks a record that no longer decodes. It can still be deleted.
	Damaged bool `json:"damaged,omitempty"`
}
