// Package lineup tells what part each of a plugin's credentials plays, from what
// the API shows of them. Credentials are given and returned newest first.
package lineup

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plugsafe/plugsafe/api/types"
)

// Matches returns those that the plugin's reference selects, without the damaged ones.
func Matches(plugin *types.Plugin, credentials []types.CredentialInfo) []types.CredentialInfo {
	return slices.DeleteFunc(slices.Clone(credentials), func(c types.CredentialInfo) bool {
		return c.Damaged || !types.MatchLabels(c.Metadata.Labels, plugin.Selector())
	})
}

// InUse names the one that the plugin runs on, or is about to if its status is
// behind. It is empty if there is no match, or if none works.
func InUse(plugin *types.Plugin, credentials []types.CredentialInfo) string {
	matches := Matches(plugin, credentials)
	if len(matches) == 0 {
		return ""
	}
	status := plugin.Status
	newest := matches[0].Metadata.Name
	tried := Index(credentials, status.NewestCredential)
	hasTriedNewest := tried >= 0 && tried <= Index(credentials, newest)
	switch {
	case hasTriedNewest && status.Code == types.StatusUnauthorized:
		return ""
	case hasTriedNewest && Index(matches, status.Credential) >= 0:
		return status.Credential
	case status.Credential == "" && status.Code == types.StatusError:
		return "" // Something keeps it from running on any.
	}
	return newest
}

// Index is the place of the credential called name, or -1.
func Index(credentials []types.CredentialInfo, name string) int {
	return slices.IndexFunc(credentials, func(c types.CredentialInfo) bool { return c.Metadata.Name == name })
}

// IsTwin reports whether c was added with the secret of original. The name alone
// could have been used again since.
func IsTwin(c, original types.CredentialInfo) bool {
	return c.TwinOf == original.Metadata.Name && c.Created.Equal(original.Created)
}

// SameSecret reports whether two credentials have the very same secret and account.
func SameSecret(a, b types.Credential) bool {
	kindA, idA, secretA := a.Parts()
	kindB, idB, secretB := b.Parts()
	return secretA.Equal(secretB) && kindA == kindB && idA == idB
}

// HasExpired reports whether the date on which the vendor ends a credential has come.
func HasExpired(metadata types.Metadata, now time.Time) bool {
	return !metadata.Expires.IsZero() && !now.Before(metadata.Expires)
}

// Digest is the same for two credentials of the plugin with that label if they have the
// same secret. It ignores the case of a username or client ID, as most vendors do.
func Digest(label string, credential types.Credential) string {
	kind, id, secret := credential.Parts()
	sum := sha256.Sum256([]byte(label + "\n" + string(kind) + "\n" + strings.ToLower(id) + "\n" + secret.Reveal()))
	return base64.RawStdEncoding.EncodeToString(sum[:12])
}

// MadeAtVendor finds the stored credential called name among those that a rotation made.
func MadeAtVendor(status types.RotationStatus, name string) (types.VendorCredential, bool) {
	i := slices.IndexFunc(status.Ours, func(ours types.VendorCredential) bool { return ours.Credential == name })
	if i < 0 {
		return types.VendorCredential{}, false
	}
	return status.Ours[i], true
}

// HasAskedVendor holds from the call that makes a new credential until the plugin moves to that.
func HasAskedVendor(step types.RotationStep) bool {
	return step == types.StepMake || step == types.StepReconcile || step == types.StepProve
}

// StayValid says which credentials Plugsafe made and will not revoke once it has
// forgotten them. It is empty if there are none.
func StayValid(status types.RotationStatus) string {
	if len(status.Ours) == 0 {
		return ""
	}
	names := make([]string, len(status.Ours))
	for i, ours := range status.Ours {
		names[i] = AtVendor(ours)
	}
	return "Made by Plugsafe and still valid at the vendor, for a person to revoke: " + strings.Join(names, ", ") + "."
}

// AtVendor names a credential so that a person finds it at the vendor.
func AtVendor(c types.VendorCredential) string {
	if c.Name == "" || c.ID == "" || c.Name == c.ID {
		return cmp.Or(c.Name, c.ID, c.Credential)
	}
	return fmt.Sprintf("%s (ID %s)", c.Name, c.ID)
}
