package draft

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
)

const oauthField = "credentials.oauth_authorization_code"

// CredentialField is the path of a field in one of a write's credentials.
func CredentialField(index int, field string) string {
	return fmt.Sprintf("credentials[%d].%s", index, field)
}

// IsOfCredential reports whether err is a [*types.FieldError] in the credential at index.
func IsOfCredential(err error, index int) bool {
	bad, ok := errors.AsType[*types.FieldError](err)
	return ok && strings.HasPrefix(bad.Field, CredentialField(index, ""))
}

// Renumber moves an error for which [IsOfCredential] holds to another index.
func Renumber(err error, from, to int) error {
	return renameField(err, CredentialField(from, ""), CredentialField(to, ""))
}

// OfOneCredential rewords err for a caller who gave one credential, and no list.
func OfOneCredential(err error) error { return renameField(err, CredentialField(0, ""), "") }

// renameField replaces the start of a [*types.FieldError]'s path, if it starts that way.
func renameField(err error, oldStart, newStart string) error {
	bad, ok := errors.AsType[*types.FieldError](err)
	if !ok || !strings.HasPrefix(bad.Field, oldStart) {
		return err
	}
	return &types.FieldError{Field: newStart + strings.TrimPrefix(bad.Field, oldStart), Message: bad.Message}
}

// CheckRetireAfter validates [types.WriteOptions.RetireAfter].
func CheckRetireAfter(d time.Duration) error {
	if d < 0 {
		return types.BadField("retire_after", "must not be negative")
	}
	return nil
}

// TooManyCredentials refuses a write that leaves a plugin with more than the limit.
func TooManyCredentials() error {
	return trace.LimitExceeded(
		"that is more than the limit of %d credentials for a plugin; delete old ones", types.MaxCredentialsPerPlugin)
}

// SetTokens completes a draft that stores OAuth tokens.
func (d *Draft) SetTokens() error {
	if !d.Plugin.Credentials.OAuth {
		return types.BadField(oauthField, "must be set on a plugin that is given OAuth tokens")
	}
	if !d.IsNew {
		d.Edited = append(d.Edited, oauthField)
	}
	return nil
}

// SetCredentials completes any other draft, with the credentials to add, if any.
func (d *Draft) SetCredentials(credentials []types.PluginStaticCredentials) error {
	if d.Plugin.Credentials.OAuth {
		return d.checkOAuthWithoutTokens(credentials)
	}
	switch {
	case len(credentials) > types.MaxCredentialsPerPlugin:
		return TooManyCredentials()
	case len(credentials) == 0 && d.IsNew:
		return types.BadField("credentials", "are missing: a plugin is created together with a credential")
	case len(credentials) == 0 && d.MovesDestination():
		return types.BadField(d.movedSetting(),
			"changes where the credential is sent, so it needs a new credential, which replaces all earlier ones")
	}
	for i, credential := range credentials {
		if err := d.addCredential(credential); err != nil {
			return trace.Wrap(renameField(err, "", CredentialField(i, "")))
		}
	}
	return nil
}

func (d *Draft) checkOAuthWithoutTokens(credentials []types.PluginStaticCredentials) error {
	switch {
	case d.IsNew:
		return types.BadField(oauthField, "cannot be set by hand; connect the plugin in the web pages")
	case d.MovesDestination():
		return types.BadField(d.movedSetting(), "is fixed by the server's OAuth app")
	case len(credentials) > 0:
		return types.BadField(CredentialField(0, "spec"),
			"cannot be added: the plugin was connected by OAuth and has no static credentials")
	}
	return nil
}

func (d *Draft) addCredential(credential types.PluginStaticCredentials) error {
	if err := credential.CheckAndSetDefaults(d.label); err != nil {
		return trace.Wrap(err)
	}
	kind := credential.Spec.Credentials.Kind()
	if !slices.Contains(d.Type.Credentials, kind) {
		return types.BadField("spec.credentials."+string(kind),
			"is not a kind that type %s takes; it takes %v", d.Type.Name, d.Type.Credentials)
	}
	if name := credential.Metadata.Name; name != "" && d.AddsName(name) {
		return types.BadField("metadata.name", "is the name of another credential in the request")
	}
	d.Credentials = append(d.Credentials, credential)
	return nil
}

// AddsName reports whether one of the draft's credentials asks for name.
func (d *Draft) AddsName(name string) bool {
	return slices.ContainsFunc(d.Credentials, func(c types.PluginStaticCredentials) bool {
		return c.Metadata.Name == name
	})
}
