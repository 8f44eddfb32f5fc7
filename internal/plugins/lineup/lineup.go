// Package lineup tells what part each of a plugin's credentials plays, from what
// the API shows of them. Credentials are given and returned newest first.
package lineup

import (
	"slices"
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

// HasExpired reports whether the date on which the vendor ends a credential has come.
func HasExpired(metadata types.Metadata, now time.Time) bool {
	return !metadata.Expires.IsZero() && !now.Before(metadata.Expires)
}
