package types

import (
	"strings"
	"time"

	"github.com/plugsafe/plugsafe/internal/util/text"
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

// AsksForKey reports whether c has no secret yet, as the server is to make a private key.
func (c Credential) AsksForKey() bool { return c.PrivateKey != nil && c.PrivateKey.Generate }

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
	if !c.Metadata.Expires.IsZero() && !isPlausibleExpiry(c.Metadata.Expires) {
		return BadField("metadata.expires", "must lie between the years 1970 and 2200")
	}
	return c.cleanSecret()
}

func isPlausibleExpiry(t time.Time) bool {
	year := t.UTC().Year()
	return year >= 1970 && year <= 2200
}

func (c *PluginStaticCredentials) cleanSecret() error {
	var set []kindRules
	for _, rules := range kinds {
		if rules.values(c.Spec.Credentials) != nil {
			set = append(set, rules)
		}
	}
	if len(set) != 1 {
		return BadField("spec.credentials", "must hold exactly one of %s", listOfKinds(CredentialKinds(), "and"))
	}
	return set[0].clean(c)
}

// listOfKinds writes "a, b and c".
func listOfKinds(all []CredentialKind, conjunction string) string {
	names := make([]string, len(all))
	for i, kind := range all {
		names[i] = string(kind)
	}
	last := len(names) - 1
	if last < 1 {
		return strings.Join(names, "")
	}
	return strings.Join(names[:last], ", ") + " " + conjunction + " " + names[last]
}

func cleanAPIToken(c *PluginStaticCredentials) error {
	token := text.Trim(c.Spec.Credentials.APIToken.Reveal())
	if err := checkRequired("spec.credentials.api_token", token, MaxSecretBytes); err != nil {
		return err
	}
	c.Spec.Credentials.APIToken = NewSecret(token)
	return nil
}

func cleanBasicAuth(c *PluginStaticCredentials) error {
	const field = "spec.credentials.basic_auth."
	given := c.Spec.Credentials.BasicAuth
	username := text.Trim(given.Username)
	password := trimLineEnding(given.Password.Reveal())
	if text.Trim(password) == "" {
		password = ""
	}
	if strings.Contains(username, ":") {
		return BadField(field+"username", "holds a colon, which basic authentication cannot carry")
	}
	if err := checkRequired(field+"username", username, MaxSecretBytes); err != nil {
		return err
	}
	if err := checkRequired(field+"password", password, MaxSecretBytes); err != nil {
		return err
	}
	c.Spec.Credentials.BasicAuth = &BasicAuth{Username: username, Password: NewSecret(password)}
	return nil
}

func cleanClientSecret(c *PluginStaticCredentials) error {
	const field = "spec.credentials.oauth_client_secret."
	given := c.Spec.Credentials.OAuthClientSecret
	id := text.Trim(given.ClientID)
	secret := text.Trim(given.ClientSecret.Reveal())
	if err := checkRequired(field+"client_id", id, MaxSecretBytes); err != nil {
		return err
	}
	if err := checkRequired(field+"client_secret", secret, MaxSecretBytes); err != nil {
		return err
	}
	c.Spec.Credentials.OAuthClientSecret = &OAuthClientSecret{ClientID: id, ClientSecret: NewSecret(secret)}
	return nil
}

func trimLineEnding(value string) string {
	if rest, ok := strings.CutSuffix(value, "\n"); ok {
		return strings.TrimSuffix(rest, "\r")
	}
	return value
}

// ParseExpiry reads an RFC 3339 time, or a date, which means its start in UTC.
func ParseExpiry(written string) (time.Time, error) {
	for _, layout := range []string{time.DateOnly, time.RFC3339, "2006-01-02 15:04:05Z07:00"} {
		if t, err := time.Parse(layout, text.Trim(written)); err == nil {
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
	// Generated means that Plugsafe made the secret, or had the vendor make it, so that
	// no person has had to see it.
	Generated bool `json:"generated,omitempty"`
	// PublicKey is set for a private key.
	PublicKey *PublicKey `json:"public_key,omitempty"`
	// Rejected is when a check of all of the plugin's credentials found that the vendor
	// rejects this one. A later check that it passes clears that.
	Rejected time.Time `json:"rejected,omitzero"`
	// Damaged marks a record that no longer decodes. It can still be deleted.
	Damaged bool `json:"damaged,omitempty"`
}
