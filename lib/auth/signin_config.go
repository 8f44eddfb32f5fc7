package auth

import (
	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/signin/sso"
)

// SignInConfig says how people may sign in. Give all servers of a store the same.
// The zero value offers passwords and passkeys.
type SignInConfig struct {
	// SSO, if set, offers single sign-on.
	SSO *SSOConfig
	// DisablePasswords leaves single sign-on, passkeys, and an admin's one-time links.
	DisablePasswords bool
	// RequirePasskeys lets a local user do nothing until they have added one.
	RequirePasskeys bool
}

// SSOConfig describes a provider of OpenID Connect, and who gets which role.
type SSOConfig struct {
	// Issuer is the provider's address, exactly as its tokens give it.
	Issuer   string
	ClientID string
	// ClientSecret is empty for a public client.
	ClientSecret types.Secret
	// Title is for the button. It defaults to the issuer's host.
	Title string
	// Scopes are asked for beside openid, email and profile.
	Scopes []string
	// Claim decides the role. It defaults to "groups".
	Claim string
	// Editors and Auditors are values of Claim. Whoever has one of each is an editor,
	// and whoever has none does not get in.
	Editors  []string
	Auditors []string
	// Require holds further claims that everyone must have, such as Google's hd.
	Require map[string]string
}

// CheckAndSetDefaults validates the configuration. A fault is a [*types.FieldError].
func (c *SSOConfig) CheckAndSetDefaults() error { return (*sso.Config)(c).CheckAndSetDefaults() }
