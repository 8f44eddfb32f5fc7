// Package sso is single sign-on with a provider of OpenID Connect: the code flow
// with PKCE and a nonce, and the mapping of a claim to a role.
//
// It keeps nothing of a sign-in between its two calls. Its errors are in our own
// words, as a provider's replies can hold tokens.
package sso

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/hostname"
)

const discoveryPath = "/.well-known/openid-configuration"

// Config is auth.SSOConfig, which describes the fields.
type Config struct {
	Issuer       string
	ClientID     string
	ClientSecret types.Secret
	Title        string
	Scopes       []string
	Claim        string
	Editors      []string
	Auditors     []string
	Require      map[string]string
}

// CheckAndSetDefaults names a wrong field as the settings file does.
func (c *Config) CheckAndSetDefaults() error {
	c.Issuer = strings.TrimSuffix(c.Issuer, discoveryPath)
	issuer, err := url.Parse(c.Issuer)
	switch {
	case c.Issuer == "":
		return types.BadField("issuer", "is required")
	case err != nil || !hostname.IsProtected(issuer) || issuer.User != nil || issuer.RawQuery+issuer.Fragment != "":
		return types.BadField("issuer", "must be like https://acme.okta.com; http:// is for loopback alone")
	case c.ClientID == "":
		return types.BadField("client_id", "is required")
	case len(c.Editors)+len(c.Auditors) == 0:
		return types.BadField("editor", "or auditor must list a value of the claim, or nobody could sign in")
	case slices.Contains(c.Editors, ""):
		return types.BadField("editor", "has an empty value")
	case slices.Contains(c.Auditors, ""):
		return types.BadField("auditor", "has an empty value")
	}
	c.Title = cmp.Or(c.Title, issuer.Hostname())
	c.Claim = cmp.Or(c.Claim, groupsClaim)
	return nil
}

// scopes are the configured ones, after those that give a person's name.
func (c *Config) scopes() []string {
	scopes := []string{"openid", "email", "profile"}
	for _, scope := range c.Scopes {
		if !slices.Contains(scopes, scope) {
			scopes = append(scopes, scope)
		}
	}
	return scopes
}
