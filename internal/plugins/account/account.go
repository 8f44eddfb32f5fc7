// Package account lets a new secret leave out its username or client ID, which the
// server then takes from the credential that it replaces.
package account

import (
	"errors"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

// Field returns the field of a kind that says whose credential it is.
func Field(kind types.CredentialKind) (_ types.CredentialField, exists bool) {
	for _, field := range kind.Fields() {
		if field.Role == types.FieldAccount {
			return field, true
		}
	}
	return types.CredentialField{}, false
}

// IsMissing reports whether validation would refuse resource for naming no account.
// A key whose file names one does not miss it.
func IsMissing(resource types.PluginStaticCredentials) bool {
	kind, id, _ := resource.Spec.Credentials.Parts()
	field, exists := Field(kind)
	if !exists || text.Trim(id) != "" {
		return false
	}
	err := resource.CheckAndSetDefaults(resource.Metadata.Labels[types.PluginLabel])
	bad, ok := errors.AsType[*types.FieldError](err)
	return ok && strings.HasSuffix(bad.Field, "."+field.Name)
}

// With returns a credential that has an account field, with that set to id.
func With(credential types.Credential, id string) types.Credential {
	kind := credential.Kind()
	field, _ := Field(kind)
	values := credential.Values(kind)
	values[field.Name] = types.NewSecret(id)
	return kind.With(values)
}

// CheckAllowingNone is CheckAndSetDefaults for a credential that may leave its account out.
func CheckAllowingNone(resource *types.PluginStaticCredentials, owner string) error {
	if !IsMissing(*resource) {
		return resource.CheckAndSetDefaults(owner)
	}
	resource.Spec.Credentials = With(resource.Spec.Credentials, "anyone")
	err := resource.CheckAndSetDefaults(owner)
	resource.Spec.Credentials = With(resource.Spec.Credentials, "")
	return err
}
