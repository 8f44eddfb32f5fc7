package sso

import (
	"cmp"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/gravitational/trace"

	"github.com/plugsafe/plugsafe/api/types"
	"github.com/plugsafe/plugsafe/internal/util/text"
)

const (
	groupsClaim   = "groups"
	emailClaim    = "email"
	verifiedClaim = "email_verified"
	usernameClaim = "preferred_username"

	maxNameBytes = 200
)

// claims are those of an ID token or of userinfo.
type claims map[string]json.RawMessage

// find takes a name that no claim has for a path, such as realm_access.roles.
func (c claims) find(name string) (json.RawMessage, bool) {
	if raw, ok := c[name]; ok {
		return raw, string(raw) != "null"
	}
	outer, rest, isPath := strings.Cut(name, ".")
	var inner claims
	if !isPath || json.Unmarshal(c[outer], &inner) != nil {
		return nil, false
	}
	return inner.find(rest)
}

func (c claims) has(name string) bool {
	_, ok := c.find(name)
	return ok
}

// values returns a claim that is one value or a list. Other than text, each is as written.
func (c claims) values(name string) []string {
	raw, ok := c.find(name)
	if !ok {
		return nil
	}
	var list []json.RawMessage
	if json.Unmarshal(raw, &list) != nil {
		list = []json.RawMessage{raw}
	}
	values := make([]string, len(list))
	for i, element := range list {
		if json.Unmarshal(element, &values[i]) != nil {
			values[i] = string(element)
		}
	}
	return values
}

// text is empty unless the claim is one value.
func (c claims) text(name string) string {
	if values := c.values(name); len(values) == 1 {
		return values[0]
	}
	return ""
}

// complete adds those of more that c lacks. An address stays with the word on whether it is verified.
func (c claims) complete(more claims) {
	if !c.has(verifiedClaim) && more.has(emailClaim) {
		delete(c, emailClaim)
	} else if !strings.EqualFold(c.text(emailClaim), more.text(emailClaim)) {
		delete(more, verifiedClaim)
	}
	for name, raw := range more {
		if !c.has(name) {
			c[name] = raw
		}
	}
}

// isOverage reports whether Entra ID has left out a claim for its size.
func (c claims) isOverage(name string) bool {
	isElsewhere := c.has("_claim_names."+name) || (name == groupsClaim && c.text("hasgroups") == "true")
	return isElsewhere && !c.has(name)
}

var unfitForName = regexp.MustCompile(`[^a-z0-9._@+-]`)

// name is safe in a key, a header and a terminal.
func (c claims) name(subject string) string {
	email := c.text(emailClaim)
	if c.text(verifiedClaim) == "false" {
		email = ""
	}
	name := unfitForName.ReplaceAllString(strings.ToLower(cmp.Or(email, c.text(usernameClaim), subject)), "-")
	return name[:min(len(name), maxNameBytes)]
}

// deciding names the claims that decide who gets in.
func (c *Config) deciding() []string {
	names := append(slices.Sorted(maps.Keys(c.Require)), c.Claim)
	if slices.Contains(names, emailClaim) {
		names = append(names, verifiedClaim)
	}
	return names
}

// needsUserinfo holds for a thin token, as Okta's can be.
func (c *Config) needsUserinfo(token claims) bool {
	if token.isOverage(c.Claim) {
		return false
	}
	isMissing := func(name string) bool { return !token.has(name) }
	isNameless := isMissing(emailClaim) && isMissing(usernameClaim)
	return isNameless || slices.ContainsFunc(c.deciding(), isMissing)
}

func (c *Config) judge(subject string, claimed claims) Person {
	person := Person{Issuer: c.Issuer, Subject: subject, Name: claimed.name(subject)}
	if claimed.isOverage(c.Claim) {
		person.Refusal = trace.AccessDenied("the provider left out the claim %q, as you are in too many groups "+
			"(Entra ID calls this an overage); an administrator can map app roles instead, with claim: roles", c.Claim)
		return person
	}
	person.Role, person.Refusal = c.role(claimed)
	person.HasNoRole = person.Refusal != nil
	return person
}

func (c *Config) role(claimed claims) (types.UserRole, error) {
	if slices.Contains(c.deciding(), emailClaim) && claimed.text(verifiedClaim) != "true" {
		return "", trace.AccessDenied("the provider has not verified your email address, which decides your role here")
	}
	for _, name := range slices.Sorted(maps.Keys(c.Require)) {
		if !claimed.holdsAny(name, c.Require[name]) {
			return "", trace.AccessDenied("the provider's claim %q lacks the value that this server requires", name)
		}
	}
	switch {
	case claimed.holdsAny(c.Claim, c.Editors...):
		return types.UserEditor, nil
	case claimed.holdsAny(c.Claim, c.Auditors...):
		return types.UserAuditor, nil
	case !claimed.has(c.Claim):
		return "", trace.AccessDenied("you have no role here: the provider sent no claim %q; "+
			"you are in no group that it passes on, "+
			"or the server's scopes or the provider's app are not set up for it", c.Claim)
	}
	held := text.Clip(text.Line(strings.Join(claimed.values(c.Claim), ", ")), 200)
	return "", trace.AccessDenied("you have no role here: the provider's claim %q holds %s, and none of that gives one",
		c.Claim, cmp.Or(held, "nothing"))
}

// holdsAny compares exactly, but for the case of ASCII letters in an address.
func (c claims) holdsAny(name string, wanted ...string) bool {
	for _, value := range c.values(name) {
		matches := func(want string) bool {
			// Unicode also folds the Kelvin sign to k, but that takes more bytes.
			isSameAddress := name == emailClaim && len(want) == len(value) && strings.EqualFold(want, value)
			return want == value || isSameAddress
		}
		if slices.ContainsFunc(wanted, matches) {
			return true
		}
	}
	return false
}
